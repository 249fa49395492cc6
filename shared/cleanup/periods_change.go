package cleanup

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"tidemark/shared/api"
	"tidemark/shared/database"
)

// PeriodChange says how to change the stored periods.
type PeriodChange struct {
	Keep         Keep     `json:"keep,omitempty" doc:"Periods to store, such as {\"versions\": \"365d\"}."`
	Reset        []string `json:"reset,omitempty" doc:"The names of periods that go back to their defaults."`
	LengthenOnly bool     `json:"lengthen_only,omitempty" doc:"Leave out the periods in keep that are no longer than the stored one, or with none stored, the default."`
}

// StorePeriods returns the statement that stores periods. Where one is stored
// already, the longer stays.
func StorePeriods(keep Keep) database.Statement {
	nanoseconds := make(map[string]int64, len(keep))
	for name, period := range keep {
		nanoseconds[name] = int64(period)
	}
	return database.Stmt(`INSERT INTO cleanup_period (name, nanoseconds) SELECT key, value FROM json_each(?) WHERE true
		ON CONFLICT (name) DO UPDATE SET nanoseconds = max(nanoseconds, excluded.nanoseconds)`, database.JSON{Value: nanoseconds})
}

// StoreSettings stores each period of [Config.Keep] that is longer than the one that
// other processes obey, and returns [Engine.Periods]. A cleanup does so by itself.
func (e *Engine) StoreSettings(ctx context.Context) ([]Period, error) {
	return e.current().lengthen(ctx, e.config.Keep)
}

// lengthen writes only if something changes.
func (e *Engine) lengthen(ctx context.Context, wanted Keep) ([]Period, error) {
	stored, err := e.readStored(ctx)
	if err != nil {
		return nil, err
	}
	longer := Keep{}
	for _, job := range e.config.Jobs {
		for _, r := range job.Retention {
			if wanted[r.Name] > resolve(job, r, stored, nil).Keep {
				longer[r.Name] = wanted[r.Name]
			}
		}
	}
	if len(longer) == 0 {
		return e.resolveAll(stored), nil
	}
	return e.writePeriods(ctx, StorePeriods(longer))
}

func (e *Engine) writePeriods(ctx context.Context, statements ...database.Statement) ([]Period, error) {
	if _, err := database.Repeat(ctx, e.config.DB, statements...); err != nil {
		return nil, fmt.Errorf("store the retention periods: %w", err)
	}
	return e.periods(ctx)
}

// ChangePeriods applies all of a change or none, and returns [Engine.Periods]. It
// is the only thing that shortens a stored period.
func (e *Engine) ChangePeriods(ctx context.Context, change PeriodChange) ([]Period, error) {
	e = e.current()
	if err := e.checkKeep(change.Keep); err != nil {
		return nil, err
	}
	if change.LengthenOnly {
		if len(change.Reset) > 0 {
			return nil, api.Invalid("body.reset", "a reset can shorten a period, so leave out lengthen_only")
		}
		return e.lengthen(ctx, change.Keep)
	}
	periods, err := e.periods(ctx)
	if err != nil {
		return nil, err
	}
	if err := e.checkChange(change, periods); err != nil {
		return nil, err
	}
	names := slices.AppendSeq(slices.Clone(change.Reset), maps.Keys(change.Keep))
	return e.writePeriods(ctx,
		database.Stmt("DELETE FROM cleanup_period WHERE name IN (SELECT value FROM json_each(?))", database.JSON{Value: names}),
		StorePeriods(change.Keep))
}

// checkChange refuses, among other things, a change that would not take effect.
func (e *Engine) checkChange(change PeriodChange, periods []Period) error {
	var names []string
	for _, p := range periods {
		names = append(names, p.Name)
		period, set := change.Keep[p.Name]
		reset := slices.Contains(change.Reset, p.Name)
		if p.Default == nil || !set && !reset {
			continue
		}
		if reset {
			period = *p.Default
		}
		switch setting := e.config.Keep[p.Name]; {
		case set && reset:
			return api.Invalid("body.reset", "%s is both set and reset; choose one", p.Name)
		case setting > period:
			return api.Invalid("body.keep", "TIDEMARK_KEEP has %s=%s where the cleanup runs, which would undo this; take it out of that setting first", p.Name, setting)
		case p.ofPolicy && period < *p.Default:
			return api.Invalid("body.keep", "the policy file keeps %s for %s, and a stored period only lengthens that; shorten it in the file", p.Name, p.Default)
		}
	}
	if err := checkNames("retention period", change.Reset, names); err != nil {
		return api.Invalid("body.reset", "%v", err)
	}
	return nil
}
