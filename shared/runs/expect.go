package runs

import (
	"context"
	"fmt"
	"time"

	"tidemark/shared/api"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

const (
	defaultGrace = cleanup.Duration(5 * time.Minute)
	// maxExpected is for each owner, and lets one answer hold them all.
	maxExpected = 1000
)

var (
	noExpectation   = database.Guard{Table: "expectation_guard", Name: "no_expectation"}
	tooManyExpected = database.Guard{Table: "expectation_guard", Name: "too_many_expected"}
)

func (s *Service) expect(ctx context.Context, in *api.Body[ExpectRequest]) (*api.Body[Expectation], error) {
	r, owner, now := in.Body, api.Owner(ctx), s.config.Now()
	if err := CheckName(r.Name); err != nil {
		return nil, api.Invalid("body.name", "%v", err)
	}
	parsed, err := parseSchedule(r.Schedule)
	if err != nil {
		return nil, api.Invalid("body.schedule", "%v", err)
	}
	grace, declared := defaultGrace, now
	if r.Grace != nil {
		grace = *r.Grace
	}
	if err := checkSpan(grace); err != nil {
		return nil, api.Invalid("body.grace", "%v", err)
	}
	if err := checkSpan(r.Timeout); err != nil {
		return nil, api.Invalid("body.timeout", "%v", err)
	}
	if r.DeclaredAt != nil && r.DeclaredAt.Before(now) {
		declared = *r.DeclaredAt
	}

	this := database.Stmt("e.owner = ? AND e.name = ?", owner, r.Name)
	// A new expectation takes up the runs so far, which may include its own first.
	isNew := database.Stmt("? AND e.revision = 0", this)
	// No index has the order of ends, so the runs are read only for a new one.
	newestRun := func(by, statuses string) database.Statement {
		return database.Stmt(`SELECT id FROM cb_task_runs AS r WHERE (SELECT count(*) FROM run_expectation AS e WHERE ?)
			AND owner = ? AND name = ? AND status IN (`+statuses+`) ORDER BY `+by+` DESC, started_at DESC, id DESC LIMIT 1`, isNew, owner, r.Name)
	}
	lastBegun := newestRun("started_at", "'completed', 'failed', 'canceled'")
	results, err := database.Repeat(ctx, s.config.DB,
		tooManyExpected.Require("EXISTS (SELECT 1 FROM run_expectation AS e WHERE ?) OR (SELECT count(*) FROM run_expectation WHERE owner = ?) < ?", this, owner, maxExpected),
		database.Stmt(`INSERT INTO run_expectation (owner, name, schedule, grace_ms, timeout_ms, declared_at, since) VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?6)
			ON CONFLICT DO UPDATE SET schedule = ?3, grace_ms = ?4, timeout_ms = ?5, declared_at = ?6, since = iif(schedule = ?3, since, ?6)
			WHERE NOT ?7 OR declared_at <= ?6`,
			owner, r.Name, parsed.String(), time.Duration(grace).Milliseconds(), time.Duration(r.Timeout).Milliseconds(), declared.UnixMilli(), r.DeclaredAt != nil),
		noteSuccess(isNew, newestRun(runEnd, "'completed'")),
		noteLastEnd(isNew, lastBegun),
		noteLastStart(isNew, lastBegun),
		noteLastEnd(isNew, newestRun(runEnd, "'completed', 'failed'")),
		touch(this, now),
		selectExpected(this))
	if tooManyExpected.Failed(err) {
		return nil, api.Invalid("body.name", "an owner can expect %d jobs; remove one with `tidemark runs forget NAME`", maxExpected)
	} else if err != nil {
		return nil, err
	}
	return api.Reply(judge(results[len(results)-1].First(), now).Expectation, nil)
}

type forgetInput struct {
	Name string `query:"name" required:"true"`
}

func (s *Service) forget(ctx context.Context, in *forgetInput) (*struct{}, error) {
	if err := CheckName(in.Name); err != nil {
		return nil, api.Invalid("query.name", "%v", err)
	}
	_, err := api.Once(ctx, s.config.DB, api.Write{Now: s.config.Now(), Statements: []database.Statement{
		database.Stmt("DELETE FROM run_expectation WHERE owner = ? AND name = ?", api.Owner(ctx), in.Name),
		noExpectation.Require("changes() = 1"),
	}})
	if noExpectation.Failed(err) {
		return nil, api.NotFound("no job named %q is expected; `tidemark runs expected` lists those that are", in.Name)
	}
	return nil, err
}

func (s *Service) listExpected(ctx context.Context, _ *struct{}) (*api.Body[ExpectationList], error) {
	list, err := s.expected(ctx, database.Stmt("e.owner = ? ORDER BY e.name", api.Owner(ctx)))
	return api.Reply(ExpectationList{Expectations: list}, err)
}

// Expected returns the expectations of all owners. It is for an admin's eyes.
func (s *Service) Expected(ctx context.Context) ([]Expectation, error) {
	var all []Expectation
	for last := (Expectation{}); ; last = all[len(all)-1] {
		page, err := s.expected(ctx, database.Stmt("(e.owner, e.name) > (?, ?) ORDER BY e.owner, e.name LIMIT ?", last.Owner, last.Name, expectedPage))
		if err != nil {
			return nil, err
		}
		all = append(all, page...)
		if len(page) < expectedPage {
			return all, nil
		}
	}
}

func (s *Service) expected(ctx context.Context, where database.Statement) ([]Expectation, error) {
	rows, err := database.Query(ctx, s.config.DB, selectExpected(where))
	if err != nil {
		return nil, fmt.Errorf("read expected jobs: %w", err)
	}
	list, now := make([]Expectation, len(rows)), s.config.Now()
	for i, row := range rows {
		list[i] = judge(row, now).Expectation
	}
	return list, nil
}
