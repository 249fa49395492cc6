package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

func (w workload) oneDelete(ctx context.Context, path string) (int64, error) {
	db, err := open(path)
	if err != nil {
		return 0, err
	}
	_, err = db.Batch(ctx, database.Stmt("DELETE FROM sessions WHERE ?", w.expired()))
	return 0, errors.Join(err, db.Close())
}

// loop never pauses, and compares text times as text, so it is as quick as such a
// script gets.
func (w workload) loop(ctx context.Context, path string) (int64, error) {
	db, err := open(path)
	if err != nil {
		return 0, err
	}
	remove := database.Stmt("DELETE FROM sessions WHERE id IN (SELECT id FROM sessions WHERE ? LIMIT 1000)", w.expired())
	for {
		results, err := db.Batch(ctx, remove, cleanup.Changes())
		if err != nil || results[1].First().Int(0) < 1000 {
			return 0, errors.Join(err, db.Close())
		}
	}
}

// policy runs the real command in a new home, so its time includes starting up and
// making Tidemark's own database.
func (w workload) policy(ctx context.Context, path string) (int64, error) {
	dir := filepath.Dir(path)
	file := filepath.Join(dir, "retention.toml")
	text := fmt.Sprintf(`database = "file:app.db"
[[policy]]
name = "old-sessions"
table = "sessions"
time_column = "seen_at"
time_format = %q
keep = "%dd"
`, w.format, keepDays)
	if w.newest {
		text += fmt.Sprintf("keep_newest = %d\nper = \"user_id\"\n", keepNewest)
	}
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		return 0, err
	}
	var stdout bytes.Buffer
	cmd := exec.CommandContext(ctx, w.binary, "cleanup", "--policies", file, "--json")
	cmd.Env, cmd.Stdout, cmd.Stderr = []string{"TIDEMARK_HOME=" + filepath.Join(dir, "home")}, &stdout, os.Stderr
	peak, err := runWatched(cmd)
	if err != nil {
		return 0, fmt.Errorf("%s: %w", w.binary, err)
	}
	var result cleanup.Result
	if err := json.Unmarshal(stdout.Bytes(), &result); err != nil {
		return 0, err
	}
	if got := result.Count("rows_deleted"); got != int64(w.rows-w.spared()) {
		return 0, fmt.Errorf("the audit counts %d rows, not %d", got, w.rows-w.spared())
	}
	return peak, nil
}

// runWatched returns a command's peak resident memory, or 0 where there is no /proc.
// The figure that wait gives would include this process's own.
func runWatched(cmd *exec.Cmd) (peak int64, err error) {
	if err := cmd.Start(); err != nil {
		return 0, err
	}
	status := fmt.Sprintf("/proc/%d/status", cmd.Process.Pid)
	exited := make(chan error)
	go func() { exited <- cmd.Wait() }()
	for {
		select {
		case err := <-exited:
			return peak, err
		case <-time.After(10 * time.Millisecond):
		}
		text, _ := os.ReadFile(status)
		_, rest, _ := strings.Cut(string(text), "VmHWM:")
		var kibibytes int64
		if _, err := fmt.Sscan(rest, &kibibytes); err == nil {
			peak = max(peak, kibibytes<<10)
		}
	}
}
