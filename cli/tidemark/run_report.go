package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/oklog/ulid/v2"

	"tidemark/internal/settings"
	"tidemark/shared/api"
	"tidemark/shared/client"
	"tidemark/shared/runs"
)

// reportPatience is the most that a silent server adds to a command's time.
const reportPatience = 5 * time.Second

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
