package policy

import (
	"slices"
	"strconv"
	"strings"

	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

// The preconditions of a batch.
var (
	archiveCurrent = database.Guard{Table: "_tidemark_check", Name: "archive_stale"}
	parentDeleted  = database.Guard{Table: "_tidemark_check", Name: "parent_survived"}
)

// plain reports whether one DELETE does all of the policy's work.
func (pl *plan) plain() bool {
	root := pl.root()
	return len(pl.parts) == 1 && !root.archived && len(root.objects) == 0 && (len(root.resets) == 0 || pl.schema.enforced)
}

func (pl *plan) archives() bool {
	return slices.ContainsFunc(pl.parts, func(p *part) bool { return p.archived })
}

// stagedRows is the FROM clause for one table's keys in the batch.
func (pl *plan) stagedRows(p *part) string {
	return "_tidemark_batch WHERE part = " + strconv.Itoa(slices.Index(pl.parts, p))
}

func (pl *plan) staged(p *part) string { return storedKeys(p.table, pl.stagedRows(p)) }

func (pl *plan) stagedCount(p *part) database.Statement {
	return database.Stmt("SELECT count(*) FROM " + pl.stagedRows(p))
}

// batch returns the statements that delete a window's expired rows, and the place
// of the one that yields their number.
//
// Where there is more to do than one DELETE, the rows' keys are noted first in
// _tidemark_batch. Testing again in each statement would not do: a where can
// depend on the children that go first, or on the clock. The table is real because
// libSQL servers refuse temporary ones, and it is empty again before the commit.
func (s *selection) batch(p *cleanup.Pass, in window, saved archive) (statements []database.Statement, countAt int) {
	if s.plain() {
		return []database.Statement{
			database.Stmt("DELETE FROM "+s.row().from()+" WHERE ? AND "+s.doomed(), in.rows),
			cleanup.Changes(), p.TallyChanges(rowsDeleted),
		}, 1
	}
	statements = s.stage(in, saved)
	for _, part := range s.parts {
		statements = append(statements, s.account(p, part)...)
	}
	for _, part := range s.deletions() {
		if !s.schema.enforced {
			for _, l := range part.resets {
				statements = append(statements, s.reset(part, l))
			}
		}
		row := part.table.own()
		statements = append(statements, database.Stmt("DELETE FROM "+row.from()+" WHERE "+row.in(s.staged(part))))
	}
	count := cleanup.Changes()
	if root := s.root().part; len(s.parts) > 1 {
		// A trigger can veto a delete with RAISE(IGNORE), after the children went.
		row := s.names.of(root.table)
		count = s.stagedCount(root)
		statements = append(statements, parentDeleted.Require("changes() = (?) OR NOT "+row.exists(row.in(s.staged(root))), count))
	}
	return append(statements, count, p.Tally(rowsDeleted, count), database.Stmt("DELETE FROM _tidemark_batch")), len(statements)
}

func (s *selection) stage(in window, saved archive) []database.Statement {
	statements := []database.Statement{
		database.Stmt("CREATE TABLE IF NOT EXISTS _tidemark_batch (part INTEGER NOT NULL, " + strings.Join(numbered(maxKeyColumns), ", ") + ")"),
		database.Stmt(`CREATE TABLE IF NOT EXISTS _tidemark_check (
			archive_stale INTEGER CONSTRAINT archive_stale CHECK (archive_stale IS NULL),
			parent_survived INTEGER CONSTRAINT parent_survived CHECK (parent_survived IS NULL))`),
	}
	for i, part := range s.parts {
		insert := "INSERT INTO _tidemark_batch (part, " + strings.Join(numbered(len(part.table.key)), ", ") + ") SELECT " + strconv.Itoa(i) + ", "
		isSaved := func(row ref) database.Statement {
			return database.Stmt(snapshot(row)+" IN (SELECT value FROM json_each(?))", database.JSON{Value: saved[part]})
		}
		if i == 0 {
			// A row that changed after it was archived waits for the next run.
			stage := database.Stmt(insert+s.row().key()+" FROM "+s.row().from()+" WHERE ? AND "+s.doomed(), in.rows)
			if part.archived {
				stage = database.Stmt("? AND ?", stage, isSaved(s.row()))
			}
			statements = append(statements, stage)
			continue
		}
		statements = append(statements, database.Stmt(insert+"* FROM ("+s.taken(part, s.staged(s.root().part))+")"))
		if row := s.names.of(part.table); part.archived {
			statements = append(statements, archiveCurrent.Require("NOT "+row.exists(row.in(s.staged(part))+" AND NOT ?"), isSaved(row)))
		}
	}
	return statements
}

// account queues a table's objects and counts its rows, while they are still there.
func (s *selection) account(p *cleanup.Pass, part *part) []database.Statement {
	var statements []database.Statement
	row := s.names.of(part.table)
	for _, o := range part.objects {
		statements = append(statements, p.Enqueue(database.Stmt(o.released(row, row.in(s.staged(part))))))
	}
	if len(part.objects) > 0 {
		statements = append(statements, p.Tally(objectsKept, database.Stmt("SELECT sum("+part.spared(row)+") FROM "+row.from()+" WHERE "+row.in(s.staged(part)))))
	}
	if part.archived {
		statements = append(statements, p.Tally(rowsArchived, s.stagedCount(part)))
	}
	if part != s.root().part {
		statements = append(statements, p.Tally(childRowsDeleted, s.stagedCount(part)))
	}
	return statements
}

// reset does what ON DELETE SET NULL or SET DEFAULT would, where foreign keys are off.
func (s *selection) reset(p *part, l *link) database.Statement {
	parent, child, target := s.names.of(p.table), s.names.of(l.child), l.child.own()
	return database.Stmt("UPDATE " + target.from() + " SET " + list(l.from, func(c column) string {
		if l.onDelete == "SET DEFAULT" {
			return quote(c.name) + " = (" + c.fallback + "\n)"
		}
		return quote(c.name) + " = NULL"
	}) + " WHERE " + target.in("SELECT "+child.exactKey()+" FROM "+parent.from()+" JOIN "+child.from()+" ON "+l.joins(parent, child)+" WHERE "+parent.in(s.staged(p))))
}
