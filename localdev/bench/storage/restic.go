package main

import (
	"context"
	"path/filepath"
	"sync/atomic"

	"tidemark/internal/testkit/servers"
	"tidemark/localdev/bench/internal/rig"
)

// restic backs folders up to one repository, with its default compression.
type restic struct {
	rig *rig.Rig
	env []string
	// sent is the size of the requests' bodies in the present run, if they are counted.
	sent atomic.Int64
}

func startRestic(ctx context.Context, r *rig.Rig, countRequests bool) (*restic, error) {
	tool, url := &restic{rig: r}, r.S3.URL()
	if countRequests {
		url = r.Watch(r.S3.Addr, func(request, _ []byte) { tool.sent.Add(int64(len(request))) })
	}
	tool.env = append(servers.S3Env(url), "AWS_DEFAULT_REGION=us-east-1", "RESTIC_REPOSITORY=s3:"+url+"/"+servers.Bucket, "RESTIC_PASSWORD="+passphrase)
	_, err := r.Run(ctx, tool.env, "restic", "init", "--repository-version", "2")
	return tool, err
}

func (r *restic) upload(ctx context.Context, dir string) (transfer, error) {
	return r.run(ctx, dir, "backup", dir)
}

func (r *restic) download(ctx context.Context, dir string) (transfer, error) {
	return r.run(ctx, dir, "restore", "latest", "--target", dir)
}

func (r *restic) copyOf(source, target string) string { return filepath.Join(target, source) }

// run gives each folder a cache of its own, as on separate devices.
func (r *restic) run(ctx context.Context, dir string, args ...string) (transfer, error) {
	r.sent.Store(0)
	ran, err := r.rig.Run(ctx, r.env, "restic", append(args, "--quiet", "--cache-dir", dir+".state")...)
	return transfer{Ran: ran, sent: r.sent.Load()}, err
}
