package policy

import (
	"slices"
	"strconv"
	"strings"

	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/policy/internal/archive"
	"tidemark/shared/policy/internal/expr"
	"tidemark/shared/policy/internal/schema"
)

// The preconditions of a batch.
var (
	archiveCurrent = database.Guard{Table: "_tidemark_check", Name: "archive_stale"}
	parentDeleted  = database.Guard{Table: "_tidemark_check", Name: "parent_survived"}
)

// plain reports whether one DELETE does all of the policy's work.
func (pl *plan) plain() bool {
	root := pl.root()
	return len(pl.parts) == 1 && !root.archived && len(root.objects)+len(root.clears)+len(pl.chains()) == 0 && (len(root.resets) == 0 || pl.schema.Enforced)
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

// batch is the statements that delete a load, and the places of those that yield something.
type batch struct {
	statements []database.Statement
	// counts has the place of each part's number of rows, and freed that of [selection.freed], or zero.
	counts []int
	freed  int
}

// add returns the place of the first statement.
func (b *batch) add(statements ...database.Statement) int {
	b.statements = append(b.statements, statements...)
	return len(b.statements) - len(statements)
}

// batch returns the batch that deletes a load's expired rows.
//
// Where there is more to do than one DELETE, the rows' keys are noted first in
// _tidemark_batch. Testing again in each statement would not do: a where can
// depend on the children that go first, or on the clock. The table is real because
// libSQL servers refuse temporary ones, and it is empty again before the commit.
func (s *selection) batch(p *cleanup.Pass, l load) (b batch) {
	root := s.root().part
	if s.plain() {
		b.add(database.Stmt(s.change(root.table)+" WHERE ? AND "+s.doomed(), l.in.rows))
		b.counts = []int{b.add(cleanup.Changes(), p.TallyChanges(s.counter()))}
		return b
	}
	b.add(s.stage(l.in, l.saved)...)
	if len(s.chains()) > 0 {
		b.freed = b.add(s.freed())
	}
	for _, part := range s.parts {
		b.add(s.account(p, part, l.references)...)
	}
	if s.refersToChild {
		b.add(database.Stmt("PRAGMA defer_foreign_keys = ON"))
	}
	b.add(s.unlink()...)
	for _, part := range s.deletions() {
		if !s.schema.Enforced {
			for _, l := range part.resets {
				b.add(s.reset(part, l, l.OnDelete == "SET DEFAULT", expr.Never))
			}
		}
		b.add(database.Stmt(s.change(part.table) + " WHERE " + part.table.Own().In(s.staged(part))))
	}
	count := cleanup.Changes()
	if len(s.parts) > 1 {
		// A trigger can veto a delete with RAISE(IGNORE), after the children went.
		row := s.names.Of(root.table)
		count = s.stagedCount(root)
		b.add(parentDeleted.Require("changes() = (?) OR NOT "+row.Exists(row.In(s.staged(root))), count))
	}
	b.counts = []int{b.add(count, p.Tally(s.counter(), count))}
	for _, part := range s.parts[1:] {
		b.counts = append(b.counts, b.add(s.stagedCount(part)))
	}
	b.add(database.Stmt("DELETE FROM _tidemark_batch"))
	return b
}

// unlink clears the references that the policy names, and those within a chain that
// SQLite would otherwise act on.
func (s *selection) unlink() (statements []database.Statement) {
	for _, part := range s.parts {
		for _, l := range part.clears {
			spared := expr.Never
			if l.Child == part.table && !l.ActsAtOnce() {
				spared = l.Child.Own().In(s.staged(part)) // They go in the same statement.
			}
			statements = append(statements, s.reset(part, l, false, spared))
		}
	}
	for _, l := range s.together {
		if l.ActsAtOnce() && s.schema.Enforced {
			statements = append(statements, s.reset(s.root().part, l, false, expr.Never))
		}
	}
	return statements
}

func (s *selection) stage(in window, saved snapshots) []database.Statement {
	statements := []database.Statement{
		database.Stmt("CREATE TABLE IF NOT EXISTS _tidemark_batch (part INTEGER NOT NULL, " + strings.Join(expr.Numbered(schema.MaxKeyColumns), ", ") + ")"),
		database.Stmt(`CREATE TABLE IF NOT EXISTS _tidemark_check (
			archive_stale INTEGER CONSTRAINT archive_stale CHECK (archive_stale IS NULL),
			parent_survived INTEGER CONSTRAINT parent_survived CHECK (parent_survived IS NULL))`),
	}
	for i, part := range s.parts {
		insert := "INSERT INTO _tidemark_batch (part, " + strings.Join(expr.Numbered(len(part.table.Key)), ", ") + ") SELECT " + strconv.Itoa(i) + ", "
		isSaved := func(row schema.Ref) database.Statement {
			return database.Stmt(archive.Snapshot(row)+" IN (SELECT value FROM json_each(?))", database.JSON{Value: saved[part]})
		}
		if i == 0 {
			// A row that changed after it was archived waits for the next run.
			stage := database.Stmt(insert+s.row().Key()+" FROM "+s.row().From()+" WHERE ? AND "+s.doomed(), in.rows)
			if part.archived {
				stage = database.Stmt("? AND ?", stage, isSaved(s.row()))
			}
			statements = append(statements, stage)
			if len(s.together) > 0 {
				statements = append(statements, s.unstageHeld())
			}
			continue
		}
		statements = append(statements, database.Stmt(insert+"* FROM ("+s.taken(part, s.staged(s.root().part))+")"))
		if row := s.names.Of(part.table); part.archived {
			statements = append(statements, archiveCurrent.Require("NOT "+row.Exists(row.In(s.staged(part))+" AND NOT ?"), isSaved(row)))
		}
	}
	return statements
}

// account queues a table's objects and counts its rows, while they are still there.
func (s *selection) account(p *cleanup.Pass, part *part, known references) []database.Statement {
	var statements []database.Statement
	row := s.names.Of(part.table)
	goes := row.In(s.staged(part))
	for _, query := range part.released(row, goes, known) {
		statements = append(statements, p.Enqueue(query))
	}
	for _, query := range part.spared(row, goes, known) {
		statements = append(statements, p.Tally(objectsKept, query))
	}
	if part.archived {
		statements = append(statements, p.Tally(rowsArchived, s.stagedCount(part)))
	}
	if part != s.root().part {
		statements = append(statements, p.Tally(childRowsDeleted, s.stagedCount(part)))
	}
	return statements
}

// reset does what ON DELETE SET NULL or SET DEFAULT would, but for the spared rows.
func (s *selection) reset(p *part, l *schema.Link, toDefault bool, spared string) database.Statement {
	parent, child, target := s.names.Of(p.table), s.names.Of(l.Child), l.Child.Own()
	return database.Stmt("UPDATE " + target.From() + " SET " + expr.List(l.From, func(c schema.Column) string {
		if toDefault {
			return expr.Quote(c.Name) + " = (" + c.Fallback + "\n)"
		}
		return expr.Quote(c.Name) + " = NULL"
	}) + " WHERE " + target.In("SELECT "+child.ExactKey()+" FROM "+parent.From()+" JOIN "+child.From()+" ON "+l.Joins(parent, child)+" WHERE "+parent.In(s.staged(p))) + expr.AndNot(spared))
}
