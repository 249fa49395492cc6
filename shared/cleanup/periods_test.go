package cleanup_test

import (
	"context"
	"slices"
	"strings"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

// process is one process on a shared database. It has the periods "notes" and, as a
// policy would, "logs", both 30 days by default.
type process struct {
	*cleanup.Engine
	t      *testing.T
	writes int
	// used and standing are what the last pass was given.
	used, standing cleanup.Keep
}

func keep(text string) cleanup.Keep { return testkit.Must(cleanup.ParseKeep(text)) }

func newProcess(t *testing.T, db database.DB, settings string) *process {
	pr := &process{t: t, used: cleanup.Keep{}}
	job := func(name string) cleanup.Job {
		age := cleanup.Retention{Name: name, Default: 30 * cleanup.Day}
		note := func(_ context.Context, p *cleanup.Pass) error {
			pr.used[name], pr.standing = p.Period(age), p.Standing()
			return nil
		}
		return cleanup.Job{Name: name, Next: catalog.Daily.Next, Retention: []cleanup.Retention{age}, Run: note, Preview: note}
	}
	policy := job("logs")
	policy.Target = func(context.Context) (*cleanup.Target, error) { return &cleanup.Target{DB: db}, nil }
	counted := &testkit.Hooked{DB: db, Before: func(call testkit.Call) error {
		if call.Write {
			pr.writes++
		}
		return nil
	}}
	pr.Engine = testkit.Must(cleanup.New(cleanup.Config{DB: counted, Jobs: []cleanup.Job{job("notes"), policy}, Keep: keep(settings)}))
	return pr
}

// want checks a period in every place that shows or uses it.
func (pr *process) want(name, value string, source cleanup.PeriodSource) cleanup.Period {
	pr.t.Helper()
	ctx := pr.t.Context()
	periods, jobs := testkit.Must(pr.Periods(ctx)), testkit.Must(pr.Jobs(ctx))
	p := periods[slices.IndexFunc(periods, func(p cleanup.Period) bool { return p.Name == name })]
	got := []string{string(p.Source), p.Keep.String(), jobs[slices.IndexFunc(jobs, func(j cleanup.JobStatus) bool { return j.Name == name })].Keep[name].String()}
	for _, dry := range []bool{true, false} {
		clear(pr.used)
		testkit.Must(pr.Run(ctx, cleanup.Request{DryRun: dry}))
		got = append(got, pr.used[name].String())
	}
	testkit.Equal(pr.t, name+": source, list, jobs, dry run, run", got, []string{string(source), value, value, value, value})
	return p
}

func TestOnlyAChangeShortensAPeriod(t *testing.T) {
	testkit.EachDB(t, func(t *testing.T, db database.DB) {
		ctx, bare := t.Context(), newProcess(t, db, "")
		newProcess(t, db, "notes=1d").want("notes", "1d", cleanup.FromSetting)
		bare.want("notes", "30d", cleanup.FromDefault)

		long := newProcess(t, db, "notes=365d")
		testkit.Must(long.Run(ctx, cleanup.Request{DryRun: true}))
		testkit.Equal(t, "writes of a dry run", long.writes, 0)
		testkit.Must(long.StoreSettings(ctx))
		testkit.Must(long.StoreSettings(ctx))
		testkit.Equal(t, "writes after two starts", long.writes, 1)
		bare.want("notes", "365d", cleanup.FromStored)

		for _, short := range []string{"notes=1d", "notes=90d"} {
			if p := newProcess(t, db, short).want("notes", "365d", cleanup.FromStored); !strings.Contains(p.Warning, "tidemark keep "+short) {
				t.Errorf("the warning is %q", p.Warning)
			}
		}
		testkit.Must(bare.ChangePeriods(ctx, cleanup.PeriodChange{Keep: keep("notes=90d"), LengthenOnly: true}))
		testkit.Must(bare.Run(ctx, cleanup.Request{Keep: keep("notes=2d")}))
		testkit.Equal(t, "for one run", []string{bare.used["notes"].String(), bare.standing.String()}, []string{"2d", "notes=365d"})
		bare.want("notes", "365d", cleanup.FromStored)

		testkit.Must(bare.ChangePeriods(ctx, cleanup.PeriodChange{Keep: keep("notes=0s")}))
		bare.want("notes", "0s", cleanup.FromStored)
		newProcess(t, db, "notes=7d").want("notes", "7d", cleanup.FromSetting)
		bare.want("notes", "7d", cleanup.FromStored)
		testkit.Must(bare.ChangePeriods(ctx, cleanup.PeriodChange{Reset: []string{"notes"}}))
		bare.want("notes", "30d", cleanup.FromDefault)
	})
}

func TestStorePeriodsKeepsTheLonger(t *testing.T) {
	testkit.EachDB(t, func(t *testing.T, db database.DB) {
		testkit.Must(db.Batch(t.Context(), cleanup.StorePeriods(nil),
			cleanup.StorePeriods(keep("notes=forever,elsewhere=1d")), cleanup.StorePeriods(keep("notes=40d,elsewhere=2d"))))
		pr := newProcess(t, db, "audit=9d")
		pr.want("notes", "forever", cleanup.FromStored)
		testkit.Equal(t, "standing", pr.standing.String(), "audit=9d,elsewhere=2d,notes=forever")

		testkit.Must(pr.ChangePeriods(t.Context(), cleanup.PeriodChange{Reset: []string{"elsewhere"}}))
		testkit.Equal(t, "rows", testkit.Int(t, db, "SELECT count(*) FROM cleanup_period"), 1)
	})
}

func TestAStoredPeriodOnlyLengthensAPolicy(t *testing.T) {
	testkit.EachDB(t, func(t *testing.T, db database.DB) {
		pr := newProcess(t, db, "")
		testkit.Must(db.Batch(t.Context(), cleanup.StorePeriods(keep("logs=10d"))))
		pr.want("logs", "30d", cleanup.FromDefault)
		newProcess(t, db, "logs=60d").want("logs", "60d", cleanup.FromSetting)
		pr.want("logs", "60d", cleanup.FromStored)
	})
}

func TestBadChangesAreRefusedWhole(t *testing.T) {
	pr := newProcess(t, testkit.Embedded(t).DB, "notes=90d")
	for want, change := range map[string]cleanup.PeriodChange{
		`did you mean "notes"`:       {Keep: keep("audit=1d,ntoes=1d")},
		`did you mean "audit"`:       {Reset: []string{"adit"}},
		"negative":                   {Keep: cleanup.Keep{"audit": -1}},
		"both set and reset":         {Keep: keep("audit=1d"), Reset: []string{"audit"}},
		"TIDEMARK_KEEP has notes=90": {Keep: keep("notes=89d")},
		"would undo this":            {Reset: []string{"notes"}},
		"shorten it in the file":     {Keep: keep("logs=29d")},
		"leave out lengthen_only":    {Reset: []string{"audit"}, LengthenOnly: true},
	} {
		if _, err := pr.ChangePeriods(t.Context(), change); !api.HasCode(err, api.CodeInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	testkit.Equal(t, "writes", pr.writes, 0)
}
