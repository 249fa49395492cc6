package cleanup

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"tidemark/shared/database"
)

// PeriodSource says where the value of a [Period] comes from.
type PeriodSource string

// The sources of a period.
const (
	FromDefault PeriodSource = "default"
	FromStored  PeriodSource = "stored"
	FromSetting PeriodSource = "setting"
)

// Period is a retention period as a cleanup would use it now.
type Period struct {
	Name    string       `json:"name"`
	Job     string       `json:"job,omitempty" doc:"Absent for a stored period that no job here has, such as another policy file's."`
	Keep    Duration     `json:"keep"`
	Source  PeriodSource `json:"source" enum:"default,stored,setting" doc:"A setting is the TIDEMARK_KEEP of the process that answers, and binds no other."`
	Default *Duration    `json:"default,omitempty" doc:"The built-in period, or the policy file's."`
	Warning string       `json:"warning,omitempty" doc:"Says that TIDEMARK_KEEP asks for less, and is not obeyed."`

	// ofPolicy marks the period of a job on someone else's database.
	ofPolicy bool
}

// StoredPeriod returns the query for r's stored period in nanoseconds, which
// yields no row if there is none.
func StoredPeriod(r Retention) database.Statement {
	return database.Stmt("SELECT nanoseconds FROM cleanup_period WHERE name = ?", r.Name)
}

// InForce returns r's period under the settings k, given what [StoredPeriod]
// found. A setting replaces a default, but only lengthens a stored period.
func (k Keep) InForce(r Retention, stored *int64) Duration {
	if stored == nil {
		return k.Period(r)
	}
	return max(Duration(*stored), k[r.Name])
}

func (e *Engine) readStored(ctx context.Context) (Keep, error) {
	rows, err := database.Query(ctx, e.config.DB, database.Stmt("SELECT name, nanoseconds FROM cleanup_period"))
	if err != nil {
		return nil, fmt.Errorf("read the retention periods: %w", err)
	}
	stored := Keep{}
	for _, row := range rows {
		stored[row.Text(0)] = Duration(row.Int(1))
	}
	return stored, nil
}

// Periods returns the period of each job, and then the stored ones that no job has.
func (e *Engine) Periods(ctx context.Context) ([]Period, error) {
	return e.current().periods(ctx)
}

func (e *Engine) periods(ctx context.Context) ([]Period, error) {
	stored, err := e.readStored(ctx)
	if err != nil {
		return nil, err
	}
	return e.resolveAll(stored), nil
}

func (e *Engine) resolveAll(stored Keep) []Period {
	var periods []Period
	others := maps.Clone(stored)
	for _, job := range e.config.Jobs {
		for _, r := range job.Retention {
			periods = append(periods, resolve(job, r, stored, e.config.Keep))
			delete(others, r.Name)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(others)) {
		periods = append(periods, Period{Name: name, Keep: others[name], Source: FromStored, ofPolicy: true})
	}
	return periods
}

func resolve(job Job, r Retention, stored, settings Keep) Period {
	p := Period{Name: r.Name, Job: job.Name, Keep: r.Default, Source: FromDefault, Default: &r.Default, ofPolicy: job.Target != nil}
	kept, isStored := stored[r.Name]
	// What is stored never cuts a policy short: its file may have been edited since, or
	// be another file with a policy of the same name.
	if isStored && (!p.ofPolicy || kept > r.Default) {
		p.Keep, p.Source = kept, FromStored
	}
	switch setting, isSet := settings[r.Name]; {
	case !isSet:
	case !isStored || setting > p.Keep:
		p.Keep, p.Source = setting, FromSetting
	case setting < p.Keep:
		value := setting.String()
		if p.ofPolicy && setting < r.Default {
			value = "default" // which leaves nothing stored, and so lets the setting apply
		}
		p.Warning = fmt.Sprintf("%s stays at %s, since TIDEMARK_KEEP does not shorten a stored period; `tidemark keep %[1]s=%[3]s` does", r.Name, p.Keep, value)
	}
	return p
}

// usePeriods sets the periods of the run.
func (r *run) usePeriods(periods []Period) {
	r.standing = Keep{}
	for _, p := range periods {
		if p.Source != FromDefault {
			r.standing[p.Name] = p.Keep
		}
	}
	r.keep = maps.Clone(r.standing)
	maps.Copy(r.keep, r.request.Keep)
}
