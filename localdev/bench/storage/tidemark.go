package main

import (
	"context"
	"encoding/json"
	"fmt"

	"tidemark/localdev/bench/internal/rig"
)

// tidemark syncs folders with one drive.
type tidemark struct {
	rig        *rig.Rig
	url, token string
	encrypted  bool
}

func startTidemark(ctx context.Context, r *rig.Rig, encrypted bool) (*tidemark, error) {
	server, token, err := r.Serve(ctx)
	if err != nil {
		return nil, err
	}
	return &tidemark{rig: r, url: server.URL(), token: token, encrypted: encrypted}, nil
}

func (t *tidemark) upload(ctx context.Context, dir string) (transfer, error) {
	return t.sync(ctx, dir)
}

func (t *tidemark) download(ctx context.Context, dir string) (transfer, error) {
	return t.sync(ctx, dir)
}

func (t *tidemark) copyOf(_, target string) string { return target }

func (t *tidemark) sync(ctx context.Context, dir string) (transfer, error) {
	env, args := rig.DeviceEnv(t.url, t.token, dir), []string{"sync", dir, "--drive", "bench", "--json"}
	if t.encrypted {
		env, args = append(env, "TIDEMARK_PASSPHRASE="+passphrase), append(args, "--encrypt")
	}
	ran, err := t.rig.Tidemark(ctx, env, args...)
	if err != nil {
		return transfer{}, err
	}
	var report struct {
		Sent     int64 `json:"bytes_sent"`
		Received int64 `json:"bytes_received"`
	}
	if err := json.Unmarshal([]byte(ran.Output), &report); err != nil {
		return transfer{}, fmt.Errorf("read the sync's report: %w", err)
	}
	return transfer{Ran: ran, sent: report.Sent, received: report.Received}, nil
}
