package main

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"tidemark/localdev/bench/internal/rig"
)

// sample is one timed sync.
type sample struct {
	step     step
	took     time.Duration
	requests int
	// stored is the size of the objects that the sync wrote.
	stored int64
	memory int64
	// floor is the benchmark's own memory, where known. A lower peak would show as that much.
	floor int64
}

type samples []sample

// trial is one tool's turn on one rig.
type trial struct {
	*rig.Rig
	sync       syncFunc
	samples    *samples
	withUnison bool
}

func (t *trial) path(name string) string { return filepath.Join(t.Dir, name) }

// time runs one sync of a folder. Whatever earlier steps left for the disk to
// write is flushed first, so that no tool pays for it.
func (t *trial) time(ctx context.Context, s step, sync syncFunc, name string) error {
	if err := os.MkdirAll(t.path(name), 0o755); err != nil {
		return err
	}
	syscall.Sync()
	before, err := t.requests()
	if err != nil {
		return err
	}
	floor, err := rig.ResetOwnPeak()
	if err != nil {
		return err
	}
	start := time.Now()
	ran, err := sync(ctx, t.path(name))
	if err != nil {
		return err
	}
	time.Sleep(100 * time.Millisecond) // the S3 server logs a request after answering it
	after, err := t.requests()
	stored, storedErr := t.StoredSince(start.Add(-10 * time.Millisecond))
	*t.samples = append(*t.samples, sample{step: s, took: ran.Took, requests: after - before, stored: stored, memory: ran.PeakMemory(), floor: floor})
	return errors.Join(err, storedErr)
}

// requests counts the lines of the S3 server's log, which has one for each.
func (t *trial) requests() (int, error) {
	log, err := os.ReadFile(t.S3.Log)
	return bytes.Count(log, []byte("| 127.0.0.1 |")), err
}

// requireSame fails unless two folders hold the same files.
func (t *trial) requireSame(ctx context.Context, a, b string) error {
	return t.RequireSame(ctx, t.path(a), t.path(b))
}

// carry brings folder b up to date, untimed, and checks that it equals a.
func (t *trial) carry(ctx context.Context) error {
	if _, err := t.sync(ctx, t.path("b")); err != nil {
		return err
	}
	return t.requireSame(ctx, "a", "b")
}
