package main

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"tidemark/internal/testkit/servers"
	"tidemark/localdev/bench/internal/rig"
)

// syncFunc syncs one folder with the remote.
type syncFunc func(ctx context.Context, dir string) (rig.Ran, error)

// starter sets a tool up, with the given latency between a device and all servers.
type starter func(context.Context, *rig.Rig, time.Duration) (syncFunc, error)

func reach(r *rig.Rig, server *servers.Process, latency time.Duration) (string, error) {
	if latency == 0 {
		return server.URL(), nil
	}
	return r.Distant(server.Addr, latency)
}

func startTidemark(ctx context.Context, r *rig.Rig, latency time.Duration) (syncFunc, error) {
	bucketURL, err := reach(r, r.S3, latency)
	if err != nil {
		return nil, err
	}
	server, token, err := r.Serve(ctx, "TIDEMARK_S3_PUBLIC_ENDPOINT="+bucketURL)
	if err != nil {
		return nil, err
	}
	url, err := reach(r, server, latency)
	return tidemarkAt(r, url, token), err
}

func tidemarkAt(r *rig.Rig, url, token string) syncFunc {
	return func(ctx context.Context, dir string) (rig.Ran, error) {
		return r.Tidemark(ctx, rig.DeviceEnv(url, token, dir), "sync", dir, "--drive", "bench")
	}
}

func tidemarkWatcher(r *rig.Rig, url, token string) watchFunc {
	return func(ctx context.Context, dir string) (*exec.Cmd, error) {
		return r.Command(ctx, rig.DeviceEnv(url, token, dir), r.Binary(), "sync", dir, "--drive", "bench", "--watch")
	}
}

const rcloneFlags = "--transfers 16 --checkers 16 --fast-list --compare size,checksum --s3-no-head --s3-no-check-bucket --use-server-modtime --track-renames"

func startRclone(_ context.Context, r *rig.Rig, latency time.Duration) (syncFunc, error) {
	url, err := reach(r, r.S3, latency)
	env := []string{
		"RCLONE_CONFIG_STORE_TYPE=s3", "RCLONE_CONFIG_STORE_PROVIDER=Other", "RCLONE_CONFIG_STORE_REGION=us-east-1", "RCLONE_CONFIG_STORE_ENDPOINT=" + url,
		"RCLONE_CONFIG_STORE_ACCESS_KEY_ID=" + servers.AccessKey, "RCLONE_CONFIG_STORE_SECRET_ACCESS_KEY=" + servers.SecretKey,
	}
	return func(ctx context.Context, dir string) (rig.Ran, error) {
		args := append([]string{"bisync", dir, "store:" + servers.Bucket, "--workdir", dir + ".state"}, strings.Fields(rcloneFlags)...)
		if _, err := os.Stat(dir + ".state"); errors.Is(err, os.ErrNotExist) {
			args = append(args, "--resync")
		}
		return r.Run(ctx, env, "rclone", args...)
	}, err
}

// unison syncs a folder with a second one on the same disk.
func unison(r *rig.Rig) syncFunc {
	return func(ctx context.Context, dir string) (rig.Ran, error) {
		return r.Run(ctx, nil, "unison", dir, filepath.Join(r.Dir, "unison"), "-batch", "-silent", "-times", "-ignore", "Name "+rig.Marker)
	}
}
