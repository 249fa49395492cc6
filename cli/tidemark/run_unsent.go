package main

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"tidemark/internal/fsutil"
	"tidemark/internal/settings"
	"tidemark/shared/client"
)

const (
	// maxUnsent bounds the disk that a server which never returns can cost.
	maxUnsent = 10_000

	unsentVersion = 1
)

var errLaterRelease = errors.New("a later release of Tidemark saved it; upgrade to send it")

// unsentRun is a report as its file holds it.
type unsentRun struct {
	Version int `json:"version"`
	runReport
}

// unsentRuns returns the folder of the reports that are meant for the server or
// database which is set, and their paths, oldest first.
func (e *env) unsentRuns() (dir string, paths []string, err error) {
	s, err := e.settings()
	if err != nil {
		return "", nil, err
	}
	// A report can hold a run's id, which names another run anywhere else.
	server := sha256.Sum256([]byte(strings.TrimRight(cmp.Or(s.Get(settings.URL), s.Get("TIDEMARK_DB_URL")), "/")))
	dir = filepath.Join(s.DataDir, "unsent-runs", fmt.Sprintf("%x", server[:8]))
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	for _, entry := range entries {
		if filepath.Ext(entry.Name()) == ".json" {
			paths = append(paths, filepath.Join(dir, entry.Name()))
		}
	}
	return dir, paths, err
}

func (e *env) saveUnsentRun(report *runReport) error {
	dir, paths, err := e.unsentRuns()
	if err != nil {
		return err
	} else if len(paths) >= maxUnsent {
		return fmt.Errorf("%d records are waiting in %s already", len(paths), dir)
	}
	return writeUnsentRun(filepath.Join(dir, report.Key+".json"), report)
}

func writeUnsentRun(path string, report *runReport) error {
	data, err := json.Marshal(unsentRun{Version: unsentVersion, runReport: *report})
	if err != nil {
		return err
	}
	return fsutil.WriteFile(path, data)
}

func parseUnsentRun(data []byte) (*runReport, error) {
	var saved unsentRun
	// A field of a later version may fail to decode; the others are still read.
	err := json.Unmarshal(data, &saved)
	switch {
	case saved.Version > unsentVersion:
		err = errLaterRelease
	case err == nil && (saved.Version != unsentVersion || saved.Key == ""):
		err = errors.New("it lacks a version or a key")
	}
	return &saved.runReport, err
}

// sendUnsentRuns sends saved reports until ctx ends. The rest wait for next time.
// A file is removed only once its run is recorded.
func (e *env) sendUnsentRuns(ctx context.Context, c *client.Client) error {
	_, paths, problems := e.unsentRuns()
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if errors.Is(err, fs.ErrNotExist) {
			continue // another process has sent it
		} else if err != nil {
			problems = errors.Join(problems, fmt.Errorf("read a saved run: %w", err))
			continue
		}
		report, err := parseUnsentRun(data)
		if err == nil {
			savedID := report.ID
			if err = report.send(ctx, c); err != nil && !refusedForGood(err) {
				// The server forgets a key in time, and would then start the run again.
				if report.ID != savedID {
					problems = errors.Join(problems, writeUnsentRun(path, report))
				}
				break
			}
		}
		switch {
		case err == nil:
			_ = os.Remove(path) // if it stays, its key makes a second sending harmless
		case errors.Is(err, errLaterRelease):
			problems = errors.Join(problems, fmt.Errorf("%s: %w", path, err))
		default:
			problems = errors.Join(problems, fmt.Errorf("a saved run cannot be recorded, and is kept as %s.refused: %w", path, err))
			_ = os.Rename(path, path+".refused") // if it stays, it is reported again
		}
	}
	return problems
}
