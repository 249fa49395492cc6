// Package doctor takes each function of a server through real work, removes what
// that made, and says which grant or setting is behind each failure.
package doctor

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"tidemark/internal/trial"
	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/client"
)

// stepTimeout keeps all of the steps together within [trial.Life].
const stepTimeout = time.Minute

// Finding is the outcome of one step. A step that could not run is not OK.
type Finding struct {
	Name   string
	OK     bool
	Detail string
}

// Backoff is for the client. It gets over a throttled request, and is quick to give up.
func Backoff(attempt int) (time.Duration, bool) {
	return 100 * time.Millisecond << attempt, attempt < 2
}

// step is one part of the check.
type step struct {
	name string
	// needs names a step that must have passed, if any.
	needs string
	// run returns what it has seen to work.
	run func(context.Context) (string, error)
	// readOnly lets an interrupt cut the step short. A write is waited for, as it could
	// otherwise arrive after the removal.
	readOnly bool
}

// The steps that show that a trial can be removed. Nothing is written before they pass.
const (
	rowRemoval    = "admin"
	objectRemoval = "cleanup"
)

// Run checks the server behind c. When ctx ends it takes no further step, but still
// removes what it has made.
func Run(ctx context.Context, c *client.Client) []Finding {
	s := &subject{client: c, name: trial.NewName(time.Now())}
	if err := s.connect(ctx); err != nil {
		return []Finding{{Name: "server", Detail: "not run: " + err.Error()}}
	}
	var r report
	for _, step := range []step{
		{name: rowRemoval, run: s.tryAdmin},
		{name: "store", run: s.reportStore},
		{name: objectRemoval, run: s.tryCleanup},
		{name: "clock", needs: objectRemoval, run: s.compareClocks},
		{name: "record", needs: rowRemoval, run: s.tryRecord},
		{name: "back", needs: "record", run: s.tryBack},
		{name: "cancel", needs: "back", run: s.tryCancel},
		{name: "history", needs: "record", run: s.tryHistory},
		{name: "tasks", needs: rowRemoval, run: s.tryTasks},
		{name: "runs", needs: rowRemoval, run: s.tryRuns},
		{name: "drive", needs: objectRemoval, run: s.tryDrive},
		{name: "sync-plan", needs: "drive", run: s.trySyncPlan},
		{name: "canvases", needs: objectRemoval, run: s.tryCanvases},
	} {
		r.take(ctx, step)
	}
	r.take(context.WithoutCancel(ctx), step{name: "removal", run: func(ctx context.Context) (string, error) {
		return s.remove(ctx, r.passed(rowRemoval), r.passed(objectRemoval))
	}})
	r.take(ctx, step{name: "dry-run", run: s.tryDryRun, readOnly: true})
	return r
}

// report is the findings so far.
type report []Finding

func (r report) passed(name string) bool {
	for _, finding := range r {
		if finding.Name == name {
			return finding.OK
		}
	}
	return false
}

// take adds a step's finding, whether or not it can be run.
func (r *report) take(ctx context.Context, s step) {
	finding := Finding{Name: s.name}
	switch {
	case ctx.Err() != nil:
		finding.Detail = "not run: interrupted"
	case s.needs != "" && !r.passed(s.needs):
		finding.Detail = fmt.Sprintf("not run, since %s has not passed", s.needs)
	default:
		finding = s.outcome(ctx)
	}
	*r = append(*r, finding)
}

func (s step) outcome(ctx context.Context) Finding {
	if !s.readOnly {
		ctx = context.WithoutCancel(ctx)
	}
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	detail, err := s.run(ctx)
	if err != nil {
		return Finding{Name: s.name, Detail: err.Error()}
	}
	return Finding{Name: s.name, OK: true, Detail: detail}
}

// subject is the server under test, and what the steps have made on it.
type subject struct {
	client *client.Client
	// name is that of everything that this trial makes.
	name   string
	status api.Status

	// How far the server's clock is ahead of this machine's, and the store's of the server's.
	serverAhead, storeAhead time.Duration
	file                    storedFile
}

// connect fails if the server cannot take a deep check at all.
func (s *subject) connect(ctx context.Context) (err error) {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	s.status, err = s.client.Status(ctx)
	if err != nil {
		return s.explain(catalog.Status, err)
	}
	// A server that has the route refuses the empty name.
	_, err = s.client.RemoveTrialRows(ctx, api.TrialRemoval{})
	if isUnknownRoute(err) {
		return fmt.Errorf("the server (version %s) is too old for --deep, as it cannot remove what the check would make; upgrade it", s.status.Version)
	}
	return nil
}

// remove tries both removals, whatever becomes of the first.
func (s *subject) remove(ctx context.Context, rows, objects bool) (string, error) {
	var removed api.TrialRemoved
	var rowsErr, objectsErr error
	if rows {
		_, rowsErr = s.client.RemoveTrialRows(ctx, api.TrialRemoval{Name: s.name})
	}
	if objects {
		removed, objectsErr = s.client.RemoveTrialObjects(ctx, api.TrialRemoval{Name: s.name, Pack: s.file.pack})
	}
	if err := cmp.Or(s.explain(catalog.DoctorRows, rowsErr), s.explain(catalog.DoctorObjects, objectsErr)); err != nil {
		return "", fmt.Errorf("%w. What is left is named %s, and a deep check in %.0f minutes or later removes it", err, s.name, trial.Life.Minutes())
	}
	if removed.Deferred {
		return "a cleanup was at work, so the trial's drive is hidden and left to cleanup; all else is gone", nil
	}
	return "nothing of the trial is left", nil
}
