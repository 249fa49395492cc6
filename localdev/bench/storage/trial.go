package main

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"tidemark/localdev/bench/internal/rig"
)

const passphrase = "a passphrase for the benchmark"

// tool carries a folder through the S3 server. Each folder stands for a device.
type tool interface {
	upload(ctx context.Context, dir string) (transfer, error)
	download(ctx context.Context, dir string) (transfer, error)
	// copyOf returns where a download to target puts what was uploaded from source.
	copyOf(source, target string) string
}

// transfer is one run of a tool.
type transfer struct {
	rig.Ran
	sent, received int64
	// stored is the growth of the bucket.
	stored int64
	// floor is the benchmark's own memory, where known. A lower peak would show as that much.
	floor int64
}

// trial is one contender's turn on one rig.
type trial struct {
	rig  *rig.Rig
	tool tool
	// source and target are the folders of the first and the second device.
	source, target string
}

func startTrial(ctx context.Context, r *rig.Rig, c contender) (*trial, error) {
	t := &trial{rig: r, source: filepath.Join(r.Dir, "a"), target: filepath.Join(r.Dir, "b")}
	err := errors.Join(os.Mkdir(t.source, 0o755), os.Mkdir(t.target, 0o755))
	if err != nil {
		return nil, err
	}
	if c.kind == resticRepository {
		t.tool, err = startRestic(ctx, r, c.countRequests)
		return t, err
	}
	t.tool, err = startTidemark(ctx, r, c.kind == encryptedDrive)
	if err == nil && c.joinFirst {
		_, _, err = t.carry(ctx, noChange)
	}
	return t, err
}

// carry changes the source, uploads it, downloads it to the target, and fails unless the two are the same.
func (t *trial) carry(ctx context.Context, write change) (up, down transfer, err error) {
	if err := write(ctx, t.source); err != nil {
		return up, down, err
	}
	if up, err = t.measure(ctx, t.tool.upload, t.source); err != nil {
		return up, down, err
	}
	if down, err = t.measure(ctx, t.tool.download, t.target); err != nil {
		return up, down, err
	}
	return up, down, t.rig.RequireSame(ctx, t.source, t.tool.copyOf(t.source, t.target))
}

// measure flushes the disk first, so that no tool pays for what earlier steps wrote.
func (t *trial) measure(ctx context.Context, run func(context.Context, string) (transfer, error), dir string) (transfer, error) {
	syscall.Sync()
	before, err := t.rig.StoredSince(time.Time{})
	if err != nil {
		return transfer{}, err
	}
	floor, err := rig.ResetOwnPeak()
	if err != nil {
		return transfer{}, err
	}
	result, err := run(ctx, dir)
	if err != nil {
		return transfer{}, err
	}
	after, err := t.rig.StoredSince(time.Time{})
	result.stored, result.floor = after-before, floor
	return result, err
}
