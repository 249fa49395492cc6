package runs

import (
	"context"
	"fmt"
	"strings"
	"time"

	"tidemark/shared/api"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

const (
	newestFirst  = "started_at DESC, kind DESC, id DESC"
	cursorFormat = "%d.%d.%s"
)

type listInput struct {
	Kind       Kind      `query:"kind" enum:"task,flow,step,map"`
	Name       string    `query:"name"`
	Status     Status    `query:"status" enum:"running,completed,failed,skipped,canceled"`
	FlowID     int64     `query:"flow_id" minimum:"1" doc:"Only the step and map runs of this flow run."`
	Since      time.Time `query:"since" doc:"Only runs that started at or after this time."`
	Until      time.Time `query:"until" doc:"Only runs that started before this time."`
	Stuck      bool      `query:"stuck" doc:"Only runs that have been running for longer than stuck_after."`
	StuckAfter string    `query:"stuck_after" doc:"Such as 90m. The default is 24h."`
	After      string    `query:"after" maxLength:"100"`
	Limit      int       `query:"limit" default:"50" minimum:"1" maximum:"500"`
}

func (s *Service) list(ctx context.Context, in *listInput) (*api.Body[Page], error) {
	stuckBefore := s.ago(defaultStuckAfter)
	if in.StuckAfter != "" {
		after, err := cleanup.ParseDuration(in.StuckAfter)
		if err != nil {
			return nil, api.Invalid("query.stuck_after", "%v", err)
		}
		stuckBefore = s.ago(after)
	}
	where, err := in.conditions(api.Owner(ctx), stuckBefore)
	if err != nil {
		return nil, err
	}
	var parts []database.Statement
	for _, kind := range kinds {
		if (in.Kind == "" || in.Kind == kind) && (in.FlowID == 0 || kind.inFlow()) {
			parts = append(parts, database.Stmt("SELECT * FROM (SELECT "+kind.columns()+", "+payloadSize+" FROM "+in.source(kind)+
				" WHERE ? ORDER BY started_at DESC, id DESC LIMIT ?)", where, in.Limit+1))
		}
	}
	if len(parts) == 0 {
		return nil, api.Invalid("query.flow_id", "only step and map runs have one; leave out kind")
	}
	rows, err := database.Query(ctx, s.config.DB, withinBudget(newest(parts, in.Limit+1), newestFirst))
	if err != nil {
		return nil, err
	}
	page := Page{Runs: decodeAll(rows[:min(len(rows), in.Limit)], stuckBefore)}
	if n := len(page.Runs); found(rows) > n {
		last := page.Runs[n-1]
		page.Next = fmt.Sprintf(cursorFormat, last.StartedAt.UnixMilli(), last.ID, last.Kind)
	}
	return api.Reply(page, nil)
}

func (in *listInput) onlyRunning() bool { return in.Stuck || in.Status == Running }

// source names the index of running rows, which SQLite has no statistics to prefer.
func (in *listInput) source(kind Kind) string {
	if in.onlyRunning() && in.FlowID == 0 {
		return kind.table() + " INDEXED BY idx_" + string(kind) + "_runs_running"
	}
	return kind.table()
}

func (in *listInput) conditions(owner string, stuckBefore time.Time) (database.Statement, error) {
	where := database.Stmt("owner = ?", owner)
	if in.FlowID != 0 {
		// The plus steers SQLite to the flow's index, which is narrower than the owner's.
		where = database.Stmt("+owner = ? AND flow_id = ?", owner, in.FlowID)
	}
	and := func(wanted bool, condition string, args ...any) {
		if wanted {
			where = database.Stmt("? AND ?", where, database.Stmt(condition, args...))
		}
	}
	and(in.Name != "", "name = ?", in.Name)
	// A partial index is used only for a literal.
	and(in.onlyRunning(), "status = 'running'")
	and(in.Status != "" && in.Status != Running, "status = ?", in.Status)
	and(in.Stuck, "started_at < ?", stuckBefore.UnixMilli())
	and(!in.Since.IsZero(), "started_at >= ?", in.Since.UnixMilli())
	and(!in.Until.IsZero(), "started_at < ?", in.Until.UnixMilli())
	if in.After != "" {
		var started, id int64
		var kind string
		if _, err := fmt.Sscanf(in.After, cursorFormat, &started, &id, &kind); err != nil {
			return where, api.Invalid("query.after", "pass the value of next from the page before")
		}
		and(true, "started_at <= ?1 AND (started_at < ?1 OR (kind, id) < (?2, ?3))", started, kind, id)
	}
	return where, nil
}

// Recent returns the latest task and flow runs of all owners, newest first and
// without their input and output. It is for an admin's eyes.
func (s *Service) Recent(ctx context.Context, limit int) ([]Run, error) {
	var parts []database.Statement
	for _, kind := range []Kind{Task, Flow} {
		columns := strings.TrimSuffix(kind.columns(), "input, output") + "NULL, NULL"
		parts = append(parts, database.Stmt("SELECT * FROM (SELECT "+columns+" FROM "+kind.table()+" ORDER BY id DESC LIMIT ?)", limit))
	}
	rows, err := database.Query(ctx, s.config.DB, newest(parts, limit))
	if err != nil {
		return nil, fmt.Errorf("read recent runs: %w", err)
	}
	return decodeAll(rows, s.ago(defaultStuckAfter)), nil
}

// newest merges the queries of several kinds.
func newest(parts []database.Statement, limit int) database.Statement {
	union := parts[0]
	for _, part := range parts[1:] {
		union = database.Stmt("? UNION ALL ?", union, part)
	}
	return database.Stmt("? ORDER BY "+newestFirst+" LIMIT ?", union, limit)
}
