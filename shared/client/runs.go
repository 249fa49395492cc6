package client

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"time"

	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
	"tidemark/shared/runs"
)

// StartRun records that a run has begun.
func (c *Client) StartRun(ctx context.Context, r runs.StartRequest) (runs.Run, error) {
	return call[runs.Run](ctx, c, request{route: catalog.RunStart, body: r})
}

// FinishRun records how a run ended. A second end is the problem [runs.CodeFinished].
func (c *Client) FinishRun(ctx context.Context, kind runs.Kind, id int64, r runs.FinishRequest) (runs.Run, error) {
	return call[runs.Run](ctx, c, request{route: catalog.RunFinish, path: []string{string(kind), strconv.FormatInt(id, 10)}, body: r})
}

// Run returns one run.
func (c *Client) Run(ctx context.Context, kind runs.Kind, id int64) (runs.Run, error) {
	return call[runs.Run](ctx, c, request{route: catalog.RunGet, path: []string{string(kind), strconv.FormatInt(id, 10)}})
}

// Runs returns a page of runs, newest first.
func (c *Client) Runs(ctx context.Context, f runs.Filter) (runs.Page, error) {
	query := url.Values{}
	set := func(wanted bool, name, value string) {
		if wanted {
			query.Set(name, value)
		}
	}
	set(f.Kind != "", "kind", string(f.Kind))
	set(f.Name != "", "name", f.Name)
	set(f.Status != "", "status", string(f.Status))
	set(f.FlowID != 0, "flow_id", strconv.FormatInt(f.FlowID, 10))
	set(!f.Since.IsZero(), "since", f.Since.Format(time.RFC3339Nano))
	set(!f.Until.IsZero(), "until", f.Until.Format(time.RFC3339Nano))
	set(f.Stuck, "stuck", "true")
	set(f.StuckAfter != 0, "stuck_after", f.StuckAfter.String())
	set(f.After != "", "after", f.After)
	set(f.Limit != 0, "limit", strconv.Itoa(f.Limit))
	return call[runs.Page](ctx, c, request{route: catalog.RunList, query: query})
}

// CleanupOpts adjusts [Client.Cleanup]. A zero field leaves the server's setting.
type CleanupOpts struct {
	TaskRetention time.Duration
	FlowRetention time.Duration
	// StepRetention applies to map runs too.
	StepRetention time.Duration
	BatchSize     int
	// Name limits the cleanup to the task or flow of this name.
	Name string
}

// CleanupResult counts the runs that [Client.Cleanup] deleted and archived.
type CleanupResult struct {
	TasksDeleted, FlowsDeleted, StepsDeleted, MapsDeleted     int64
	TasksArchived, FlowsArchived, StepsArchived, MapsArchived int64
}

// Cleanup deletes the expired runs of all owners, and needs an admin token. Of
// several options, the last that sets a field wins. If the job fails part of the
// way, the result comes with the error. [Client.RunCleanup] runs any job.
func (c *Client) Cleanup(ctx context.Context, opts ...CleanupOpts) (*CleanupResult, error) {
	request := cleanup.Request{Jobs: []string{"runs"}, Keep: cleanup.Keep{}}
	for _, o := range opts {
		request.BatchSize, request.RunName = cmp.Or(o.BatchSize, request.BatchSize), cmp.Or(o.Name, request.RunName)
		for name, period := range map[string]time.Duration{"task-runs": o.TaskRetention, "flow-runs": o.FlowRetention, "step-runs": o.StepRetention} {
			switch {
			case period == 0:
			case period < time.Millisecond:
				// A bare 30 is 30 ns, and would delete every run.
				return nil, api.Invalid("body.keep", "%s is %s, which is negative or lacks a unit; write it like 30 * 24 * time.Hour", name, period)
			default:
				request.Keep[name] = cleanup.Duration(period)
			}
		}
	}
	r, err := c.RunCleanup(ctx, request)
	if err != nil {
		return nil, err
	}
	if len(r.Errors) > 0 {
		err = fmt.Errorf("cleanup %s: %s", r.ID, strings.Join(r.Errors, "; "))
	}
	return &CleanupResult{
		TasksDeleted: r.TasksDeleted, FlowsDeleted: r.FlowsDeleted, StepsDeleted: r.StepsDeleted, MapsDeleted: r.MapsDeleted,
		TasksArchived: r.TasksArchived, FlowsArchived: r.FlowsArchived, StepsArchived: r.StepsArchived, MapsArchived: r.MapsArchived,
	}, err
}
