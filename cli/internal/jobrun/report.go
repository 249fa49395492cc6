package jobrun

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/oklog/ulid/v2"

	"tidemark/internal/backoff"
	"tidemark/shared/api"
	"tidemark/shared/client"
	"tidemark/shared/runs"
)

const (
	// openingTimeout ends an attempt that a silent server would hold for the whole run.
	openingTimeout = 30 * time.Second
	// maxOpeningDelay is the longest wait between two attempts.
	maxOpeningDelay = 15 * time.Second
)

// runReport is a run on its way to the server. Its key makes it safe to send
// again, from any process.
type runReport struct {
	Key    string             `json:"key"`
	ID     int64              `json:"id,omitempty"`
	Start  runs.StartRequest  `json:"start"`
	Finish runs.FinishRequest `json:"finish"`
	// Expect is nil once the server has answered it.
	Expect *runs.ExpectRequest `json:"expect,omitempty"`

	// expectRefusal says why the server did not take the expectation.
	expectRefusal error
}

func newRunReport(start runs.StartRequest, expect *runs.ExpectRequest) *runReport {
	return &runReport{Key: ulid.MustNew(ulid.Now(), rand.Reader).String(), Start: start, Expect: expect}
}

func (r *runReport) sendStart(ctx context.Context, c *client.Client) error {
	if r.ID != 0 {
		return nil
	}
	run, err := c.StartRun(client.WithIdempotencyKey(ctx, r.Key+"-start"), r.Start)
	r.ID = run.ID
	return err
}

// sendExpect is a request of its own, so that a server which refuses it, as an
// older one does, still records the run.
func (r *runReport) sendExpect(ctx context.Context, c *client.Client) error {
	if r.Expect == nil {
		return nil
	}
	_, err := c.Expect(ctx, *r.Expect)
	switch {
	case api.HasCode(err, api.CodeNotFound):
		r.expectRefusal = errors.New("this job is not watched: the server is too old for --expect, so upgrade it")
	case isPermanent(err):
		r.expectRefusal = fmt.Errorf("the server refused --expect: %w", err)
	case err != nil:
		return err
	}
	r.Expect = nil
	return nil
}

// sendOpening sends what is known while the command runs, so that it can be seen to stick.
func (r *runReport) sendOpening(ctx context.Context, c *client.Client) error {
	ctx, cancel := context.WithTimeout(ctx, openingTimeout)
	defer cancel()
	if err := r.sendStart(ctx, c); err != nil {
		return err
	}
	return r.sendExpect(ctx, c)
}

func (r *runReport) send(ctx context.Context, c *client.Client) error {
	if err := r.sendStart(ctx, c); err != nil {
		return err
	}
	if _, err := c.FinishRun(client.WithIdempotencyKey(ctx, r.Key+"-finish"), runs.Task, r.ID, r.Finish); err != nil {
		return err
	}
	return r.sendExpect(ctx, c)
}

// isPermanent is true if sending the same report again cannot help.
func isPermanent(err error) bool {
	p, ok := errors.AsType[*api.Problem](err)
	return ok && (p.Status == http.StatusNotFound || p.Status == http.StatusConflict || p.Status == http.StatusUnprocessableEntity)
}

// open connects and sends the opening, again and again until the server has it or
// the command ends. It returns then, with the report's finish set. The error is that
// of connecting.
func (r *runReport) open(ctx context.Context, config Config, finished <-chan runs.FinishRequest) (c *client.Client, err error) {
	for attempt := 0; ; attempt++ {
		if c == nil {
			c, err = config.Connect(ctx)
		}
		var retry <-chan time.Time
		if err != nil || mayPass(r.sendOpening(ctx, c)) {
			retry = time.After(backoff.Delay(attempt, time.Second, maxOpeningDelay))
		}
		select {
		case r.Finish = <-finished:
			return c, err
		case <-retry:
			r.dateExpect()
		}
	}
}

// mayPass is true of a failure that waiting can end. A refused token is not one,
// since the client keeps its token.
func mayPass(err error) bool {
	p, ok := errors.AsType[*api.Problem](err)
	return err != nil && !isPermanent(err) && (!ok || p.Status != http.StatusUnauthorized)
}

// dateExpect keeps an expectation that arrives late from replacing what a later run has declared.
func (r *runReport) dateExpect() {
	if r.Expect != nil {
		r.Expect.DeclaredAt = r.Start.StartedAt
	}
}

// reportRun records the start while the command runs, and the end when it comes.
func reportRun(ctx context.Context, config Config, report *runReport, finished <-chan runs.FinishRequest) error {
	c, err := report.open(ctx, config, finished)
	if err == nil {
		err = report.send(ctx, c)
	}
	switch {
	case err == nil:
		s, err := config.Settings()
		if err != nil {
			return err
		}
		return errors.Join(report.expectRefusal, sendUnsent(ctx, c, s))
	case isPermanent(err):
		return fmt.Errorf("the run was not recorded: %w", err)
	case ctx.Err() != nil:
		err = errors.New("there was no answer in time")
	}
	dir, dirErr := saveDir(config)
	if dirErr != nil {
		// There is no data folder, which is why connecting failed too.
		return fmt.Errorf("the run was not recorded: %w", dirErr)
	}
	if saveErr := saveUnsent(dir, report); saveErr != nil {
		return fmt.Errorf("the run was not recorded: %w", errors.Join(err, saveErr))
	}
	return fmt.Errorf("the run's record is saved here, for the next `tidemark run` or `tidemark runs` to send: %w", err)
}
