package runs

import (
	"context"
	"time"

	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

const (
	batchRows   = 1000
	oldestFirst = "terminal_at, id"
)

var (
	taskAge = cleanup.Retention{Name: "task-runs", Default: 30 * cleanup.Day}
	flowAge = cleanup.Retention{Name: "flow-runs", Default: 30 * cleanup.Day}
	stepAge = cleanup.Retention{Name: "step-runs", Default: 14 * cleanup.Day}
)

func (k Kind) retention() cleanup.Retention {
	switch k {
	case Task:
		return taskAge
	case Flow:
		return flowAge
	default:
		return stepAge
	}
}

func (k Kind) deleted() string  { return string(k) + "s_deleted" }
func (k Kind) archived() string { return string(k) + "s_archived" }

// Job deletes the runs that ended longer ago than their kind's period, after
// archiving them if that is set.
func (s *Service) Job() cleanup.Job {
	var oldest []cleanup.Oldest
	for _, kind := range kinds {
		oldest = append(oldest, cleanup.Oldest{Retention: kind.retention(), Query: database.Stmt("SELECT min(terminal_at) FROM " + kind.table() + " WHERE terminal_at IS NOT NULL")})
	}
	return cleanup.Job{
		Name: "runs", Next: catalog.Frequent.Next, Retention: []cleanup.Retention{taskAge, flowAge, stepAge, exportLag},
		Run: s.run, Preview: s.preview, Backlog: s.backlog, PerOwner: true, Oldest: oldest,
	}
}

// sweep is one pass in one archive mode.
type sweep struct {
	*cleanup.Pass
	db           database.DB
	mode, stored Archive
}

func (s *Service) newSweep(ctx context.Context, p *cleanup.Pass) (*sweep, error) {
	mode, stored, err := s.modes(ctx)
	return &sweep{Pass: p, db: s.config.DB, mode: mode, stored: stored}, err
}

func (w *sweep) cutoff(kind Kind) int64 { return w.Cutoff(kind.retention()).UnixMilli() }

// expired is true of the rows that are old enough to delete. With forecast, it
// takes the export that a real run does first as done.
func (w *sweep) expired(kind Kind, forecast bool) database.Statement {
	before := database.Stmt("?", w.cutoff(kind))
	if w.mode == ArchiveExport {
		mark := database.Stmt("(?)", watermarkTime(kind))
		if forecast {
			mark = database.Stmt("max(?, ?)", mark, before)
		}
		before = database.Stmt("min(?, ? - ?)", before, mark, time.Duration(w.Period(exportLag)).Milliseconds())
	}
	if name := w.Request().RunName; name != "" {
		return database.Stmt("terminal_at < ? AND "+kind.definition()+" = ?", before, name)
	}
	return database.Stmt("terminal_at < ?", before)
}

// doomed is true of the expired rows that nothing holds back. A flow waits for
// its children; in a forecast, for those that are not about to go.
func (w *sweep) doomed(kind Kind, forecast bool) database.Statement {
	where := w.expired(kind, forecast)
	if kind != Flow {
		return where
	}
	for _, child := range []Kind{Step, Map} {
		children := database.Stmt("SELECT 1 FROM " + child.table() + " WHERE flow_id = cb_flow_runs.id")
		if forecast {
			children = database.Stmt("? AND (?) IS NOT 1", children, w.expired(child, true))
		}
		where = database.Stmt("? AND NOT EXISTS (?)", where, children)
	}
	return where
}

func (s *Service) run(ctx context.Context, p *cleanup.Pass) error {
	w, err := s.newSweep(ctx, p)
	if err == nil && w.mode != w.stored {
		_, err = p.Commit(ctx, storeMode(w.mode))
	}
	for _, kind := range kinds {
		if err == nil && w.mode == ArchiveExport {
			err = w.export(ctx, kind)
		}
		if err == nil {
			err = w.delete(ctx, kind)
		}
	}
	if err != nil {
		return err
	}
	return w.explainWaitingFlows(ctx)
}

// delete ends each batch by asking where the next one starts, so that rows which
// stay are passed over once rather than by every batch.
func (w *sweep) delete(ctx context.Context, kind Kind) error {
	rest := func(columns string, from int64, limit int) database.Statement {
		return database.Stmt("SELECT "+columns+" FROM "+kind.table()+" WHERE terminal_at >= ? AND ? ORDER BY "+oldestFirst+" LIMIT ?",
			from, w.doomed(kind, false), limit)
	}
	limit := w.BatchSize(batchRows)
	results, err := w.Read(ctx, rest("terminal_at", 0, 1))
	for err == nil && len(results[len(results)-1]) > 0 {
		from := results[len(results)-1][0].Int(0)
		batch := []database.Statement{database.Stmt("DELETE FROM "+kind.table()+" WHERE id IN (?)", rest("id", from, limit))}
		if w.mode == ArchiveTables {
			batch = move(w.Pass, kind, database.Stmt("SELECT id FROM (?)", withinBudget(rest(oldestFirst+", "+payloadSize, from, limit), oldestFirst)))
		}
		results, err = w.Commit(ctx, append(batch, w.TallyChanges(kind.deleted()), rest("terminal_at", from, 1))...)
	}
	return err
}

// explainWaitingFlows tells someone who asked for a cleanup why old flows stay.
func (w *sweep) explainWaitingFlows(ctx context.Context) error {
	if w.Request().DueOnly {
		return nil
	}
	forecast := w.Request().DryRun
	rows, err := database.Query(ctx, w.db, database.Stmt("SELECT count(*) FROM cb_flow_runs WHERE ? AND NOT (?)", w.expired(Flow, forecast), w.doomed(Flow, forecast)))
	if n := rows.First().Int(0); n > 0 {
		w.Warnf("%d of the expired flow runs must stay, for steps that are still running or younger than step-runs (%s)", n, w.Period(stepAge))
	}
	return err
}

func (s *Service) preview(ctx context.Context, p *cleanup.Pass) error {
	w, err := s.newSweep(ctx, p)
	if err != nil {
		return err
	}
	for _, kind := range kinds {
		doomed := database.Stmt("FROM "+kind.table()+" WHERE ?", w.doomed(kind, true))
		archived := database.Stmt("0")
		switch w.mode {
		case ArchiveTables:
			archived = database.Stmt("SELECT count(*) ? AND NOT ?", doomed, inArchive(kind))
		case ArchiveExport:
			mark, err := readWatermark(ctx, w.db, kind)
			if err != nil {
				return err
			}
			archived = database.Stmt("SELECT count(*) ?", between(kind, mark, watermark{at: w.cutoff(kind)}))
		default:
		}
		if err := p.CountQuery(ctx, database.Stmt("SELECT (SELECT count(*) ?), (?)", doomed, archived), kind.deleted(), kind.archived()); err != nil {
			return err
		}
	}
	return w.explainWaitingFlows(ctx)
}

func (s *Service) backlog(ctx context.Context, p *cleanup.Pass) (int64, error) {
	w, err := s.newSweep(ctx, p)
	if err != nil {
		return 0, err
	}
	sum := database.Stmt("SELECT 0")
	for _, kind := range kinds {
		sum = database.Stmt("? + (SELECT count(*) FROM "+kind.table()+" WHERE ?)", sum, w.doomed(kind, true))
	}
	rows, err := database.Query(ctx, w.db, sum)
	return rows.First().Int(0), err
}
