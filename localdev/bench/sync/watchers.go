package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"

	"tidemark/internal/backoff"
	"tidemark/localdev/bench/internal/rig"
)

const (
	// A watcher is idle once it has used no more than idleCPU in idleWindow. The window outlasts the
	// delays after which either tool follows an edit up.
	idleWindow = 3 * time.Second
	idleCPU    = 30 * time.Millisecond
	// pollPeriod is the default of `sync --poll`. Edits are spread over it, so that they do not all
	// fall at one point of a watcher's cycle.
	pollPeriod = 2 * time.Second
)

// watchFunc prepares the process that keeps one folder in sync.
type watchFunc func(ctx context.Context, dir string) (*exec.Cmd, error)

// watcher is a running process.
type watcher struct {
	cmd    *exec.Cmd
	log    string
	exited chan struct{}
}

func startWatcher(ctx context.Context, watch watchFunc, dir string) (*watcher, error) {
	cmd, err := watch(ctx, dir)
	if err != nil {
		return nil, err
	}
	log, err := os.Create(dir + ".log")
	if err != nil {
		return nil, err
	}
	defer func() { _ = log.Close() }()
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	w := &watcher{cmd: cmd, log: log.Name(), exited: make(chan struct{})}
	go func() {
		_ = cmd.Wait() // running reports an early end.
		close(w.exited)
	}()
	return w, nil
}

// running returns an error if the process has ended.
func (w *watcher) running() error {
	select {
	case <-w.exited:
		log, _ := os.ReadFile(w.log)
		return fmt.Errorf("%s ended with %v\n%s", filepath.Base(w.cmd.Path), w.cmd.ProcessState, log[max(0, len(log)-2000):])
	default:
		return nil
	}
}

func (w *watcher) cpu() (time.Duration, error) {
	if err := w.running(); err != nil {
		return 0, err
	}
	return rig.CPUTime(w.cmd.Process.Pid)
}

// stop lets the process save its state. It does nothing to one that has ended.
func (w *watcher) stop() {
	_ = w.cmd.Process.Signal(syscall.SIGTERM)
	select {
	case <-w.exited:
	case <-time.After(time.Minute):
		_ = w.cmd.Process.Kill()
		<-w.exited
	}
}

// watchers are two devices: the sender watches folder a, which holds the tree, and the receiver b.
type watchers struct {
	*trial
	tree *smallTree
	// all is the sender, and then the receiver.
	all []*watcher
}

// startWatchers returns once the devices are in sync and idle, and have carried one edit.
func startWatchers(ctx context.Context, t *trial, tree *smallTree, watch watchFunc) (*watchers, error) {
	w := &watchers{trial: t, tree: tree}
	t.Defer(w.stop)
	for _, name := range []string{"a", "b"} {
		if err := os.MkdirAll(t.path(name), 0o755); err != nil {
			return nil, err
		}
		started, err := startWatcher(ctx, watch, t.path(name))
		if err != nil {
			return nil, err
		}
		w.all = append(w.all, started)
		if err := w.awaitIdle(ctx); err != nil {
			return nil, err
		}
	}
	if err := w.awaitSame(ctx); err != nil {
		return nil, err
	}
	if _, err := w.carryEdit(ctx); err != nil {
		return nil, err
	}
	syscall.Sync()
	return w, w.awaitIdle(ctx)
}

func (w *watchers) stop() {
	for _, each := range w.all {
		each.stop()
	}
}

// withLimit bounds a wait generously, so that a watcher that is stuck fails the benchmark.
func (w *watchers) withLimit(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(ctx, 5*time.Minute+time.Duration(w.tree.files)*30*time.Millisecond)
}

// awaitIdle returns at the end of the first window in which every watcher was idle.
func (w *watchers) awaitIdle(ctx context.Context) error {
	ctx, cancel := w.withLimit(ctx)
	defer cancel()
	last := make([]time.Duration, len(w.all))
	for first := true; ; first = false {
		idle := !first
		for i, each := range w.all {
			used, err := each.cpu()
			if err != nil {
				return err
			}
			idle, last[i] = idle && used-last[i] <= idleCPU, used
		}
		if idle {
			return nil
		}
		if err := backoff.Sleep(ctx, idleWindow); err != nil {
			return fmt.Errorf("the watchers do not come to rest: %w", err)
		}
	}
}

// awaitSame compares the folders only while the watchers are idle, to stay out of their way.
func (w *watchers) awaitSame(ctx context.Context) error {
	ctx, cancel := w.withLimit(ctx)
	defer cancel()
	for {
		differ := w.requireSame(ctx, "a", "b")
		if differ == nil {
			return nil
		}
		if err := w.awaitIdle(ctx); err != nil {
			return errors.Join(err, differ)
		}
	}
}

// carryEdit edits a file of the sender, and returns the time until the receiver has its content.
func (w *watchers) carryEdit(ctx context.Context) (time.Duration, error) {
	ctx, cancel := w.withLimit(ctx)
	defer cancel()
	start := time.Now()
	name, content, err := w.tree.edit()
	for err == nil {
		// The file may be absent for a moment while it is replaced.
		if got, _ := os.ReadFile(w.path("b/" + name)); bytes.Equal(got, content) {
			return time.Since(start), nil
		}
		err = errors.Join(w.all[0].running(), w.all[1].running(), backoff.Sleep(ctx, 2*time.Millisecond))
	}
	return 0, fmt.Errorf("carry an edit of %s: %w", name, err)
}

// timeEdits makes edits between idle watchers. For each it returns the time to arrive, and the CPU
// that the sender has used by when both are idle again.
func (w *watchers) timeEdits(ctx context.Context, edits int) (latencies, cpu []time.Duration, err error) {
	sender := w.all[0]
	for i := range edits {
		if err := backoff.Sleep(ctx, stagger(i, edits)); err != nil {
			return nil, nil, err
		}
		before, err := sender.cpu()
		if err != nil {
			return nil, nil, err
		}
		latency, err := w.carryEdit(ctx)
		if err != nil {
			return nil, nil, err
		}
		if err := w.awaitIdle(ctx); err != nil {
			return nil, nil, err
		}
		after, err := sender.cpu()
		if err != nil {
			return nil, nil, err
		}
		latencies, cpu = append(latencies, latency), append(cpu, after-before)
	}
	return latencies, cpu, nil
}

func stagger(edit, edits int) time.Duration {
	return pollPeriod * time.Duration(edit) / time.Duration(edits)
}

// finish checks that the folders are equal, stops the watchers, and returns the higher of their peaks.
func (w *watchers) finish(ctx context.Context) (memory int64, err error) {
	defer w.stop()
	for _, each := range w.all {
		peak, err := rig.ResidentPeak(each.cmd.Process.Pid)
		if err != nil {
			return 0, errors.Join(each.running(), err)
		}
		memory = max(memory, peak)
	}
	return memory, w.requireSame(ctx, "a", "b")
}
