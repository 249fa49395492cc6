package main

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/oklog/ulid/v2"

	"tidemark/internal/fsutil"
	"tidemark/internal/settings"
	"tidemark/shared/api"
	"tidemark/shared/client"
	"tidemark/shared/runs"
)

const (
	// reportPatience is the most that a silent server adds to a command's time.
	reportPatience = 5 * time.Second
	// maxUnsent bounds the disk that a server which never returns can cost.
	maxUnsent = 10_000
)

// runReport is a run on its way to the server. Its key makes it safe to send
// again, from any process.
type runReport struct {
	Key    string             `json:"key"`
	ID     int64              `json:"id,omitempty"`
	Start  runs.StartRequest  `json:"start"`
	Finish runs.FinishRequest `json:"finish"`
}

func newRunReport(start runs.StartRequest) *runReport {
	return &runReport{Key: ulid.MustNew(ulid.Now(), rand.Reader).String(), Start: start}
}

func (r *runReport) sendStart(ctx context.Context, c *client.Client) error {
	if r.ID != 0 {
		return nil
	}
	run, err := c.StartRun(client.WithIdempotencyKey(ctx, r.Key+"-start"), r.Start)
	r.ID = run.ID
	return err
}

func (r *runReport) send(ctx context.Context, c *client.Client) error {
	if err := r.sendStart(ctx, c); err != nil {
		return err
	}
	_, err := c.FinishRun(client.WithIdempotencyKey(ctx, r.Key+"-finish"), runs.Task, r.ID, r.Finish)
	return err
}

// refusedForGood is true if sending the same report again cannot help.
func refusedForGood(err error) bool {
	p, ok := errors.AsType[*api.Problem](err)
	return ok && (p.Status == http.StatusNotFound || p.Status == http.StatusConflict || p.Status == http.StatusUnprocessableEntity)
}

// reportClient gives up on a server that is down sooner than other commands do.
func (e *env) reportClient(ctx context.Context) (*client.Client, error) {
	s, err := e.settings()
	if err != nil || s.Get(settings.URL) == "" {
		return e.client(ctx)
	}
	return e.serverClient(client.Config{
		URL: s.Get(settings.URL), Token: s.Get(settings.Token),
		Backoff: func(attempt int) (time.Duration, bool) { return 100 * time.Millisecond << attempt, attempt < 2 },
	})
}

// reportRun records the start while the command runs, and the end when it comes.
func (e *env) reportRun(ctx context.Context, report *runReport, ended <-chan runs.FinishRequest) error {
	c, err := e.reportClient(ctx)
	if err == nil {
		_ = report.sendStart(ctx, c) // tried again below
	}
	report.Finish = <-ended
	if err == nil {
		err = report.send(ctx, c)
	}
	switch {
	case err == nil:
		return e.sendUnsentRuns(ctx, c)
	case refusedForGood(err):
		return fmt.Errorf("the run was not recorded: %w", err)
	case ctx.Err() != nil:
		err = errors.New("there was no answer in time")
	}
	if failure := e.saveUnsentRun(report); failure != nil {
		return fmt.Errorf("the run was not recorded: %w", errors.Join(err, failure))
	}
	return fmt.Errorf("the run's record is saved here, for the next `tidemark run` or `tidemark runs` to send: %w", err)
}

// unsentRuns returns the folder of the reports that are meant for the server
// which is set, and their paths, oldest first.
func (e *env) unsentRuns() (dir string, paths []string, err error) {
	s, err := e.settings()
	if err != nil {
		return "", nil, err
	}
	server := sha256.Sum256([]byte(strings.TrimRight(s.Get(settings.URL), "/")))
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
	data, err := json.Marshal(report)
	if err != nil {
		return err
	}
	return fsutil.WriteFile(filepath.Join(dir, report.Key+".json"), data)
}

// sendUnsentRuns sends saved reports until ctx ends. The rest wait for next time.
func (e *env) sendUnsentRuns(ctx context.Context, c *client.Client) error {
	_, paths, problems := e.unsentRuns()
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if err != nil {
			continue // another process has sent it
		}
		var report runReport
		if err = json.Unmarshal(data, &report); err == nil {
			if err = report.send(ctx, c); err != nil && !refusedForGood(err) {
				break
			}
		}
		if err != nil {
			problems = errors.Join(problems, fmt.Errorf("a saved run cannot be recorded, and is kept as %s.refused: %w", path, err))
			_ = os.Rename(path, path+".refused")
		}
		_ = os.Remove(path)
	}
	return problems
}
