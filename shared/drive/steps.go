package drive

import (
	"context"
	"slices"

	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

// uncounted is the counter of a step that is no news.
const uncounted = ""

// step is a batch that is repeated for as long as some rows are left. What its last statement changes is tallied.
type step struct {
	counter string
	// rows is a FROM and a WHERE.
	rows  database.Statement
	batch []database.Statement
}

// change is the step that applies an UPDATE or a DELETE to some rows, which it finds by the columns of their key.
func change(counter, statement, key string, rows database.Statement, limit int) step {
	return step{counter, rows, []database.Statement{database.Stmt(statement+" WHERE ("+key+") IN (SELECT "+key+" ? LIMIT ?)", rows, limit)}}
}

// drainSteps takes the steps in order, and writes nothing for those with no rows.
func drainSteps(ctx context.Context, p *cleanup.Pass, steps ...step) error {
	// Each batch asks again, since it may give a later step work.
	var ask []database.Statement
	for _, s := range steps {
		ask = append(ask, database.Stmt("SELECT 1 ? LIMIT 1", s.rows))
	}
	work, err := p.Read(ctx, ask...)
	for i := 0; i < len(steps) && err == nil; {
		if len(work[i]) == 0 {
			i++
			continue
		}
		batch := slices.Clip(steps[i].batch)
		if steps[i].counter != uncounted {
			batch = append(batch, p.TallyChanges(steps[i].counter))
		}
		if work, err = p.Commit(ctx, append(batch, ask...)...); err == nil {
			work = work[len(batch):]
		}
	}
	return err
}
