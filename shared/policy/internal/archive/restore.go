package archive

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"

	"tidemark/internal/human"
	"tidemark/shared/database"
	"tidemark/shared/objects"
	"tidemark/shared/policy/internal/expr"
	"tidemark/shared/policy/internal/schema"
)

// RestoredTable counts one table's archived rows.
type RestoredTable struct {
	Table    string `json:"table"`
	Restored int    `json:"restored"`
	Present  int    `json:"already_there"`
	// Clashing rows are left out, since another row has taken their key, or their parent's.
	Clashing     int      `json:"clashing"`
	ClashingKeys []string `json:"clashing_keys,omitempty"`
}

// Shape is what a restore needs to know of the policy that made a batch.
type Shape struct {
	Schema *schema.Schema
	// Tables starts with the policy's own, and has parents before children. links lead from child to parent.
	Tables []*schema.Table
	Links  []*schema.Link
	// Time has no name unless the policy has a time column.
	Time schema.Column
}

// Restorer puts batches back, and counts their rows.
type Restorer struct {
	Options
	// Tables has the counts so far.
	Tables []RestoredTable
	// copies says, for a table without a primary key, how many of its rows with each content
	// have not been matched with an archived one yet.
	copies map[string]map[[16]byte]int
	// shared has the references of the wanted parents that can share a child.
	shared map[reference]bool
	// planned has the unique values of the rows that a dry run has counted as restored.
	planned map[plannedKey]bool
}

// Options says where a restore reads and writes, and what.
type Options struct {
	DB    database.DB
	Store objects.Store
	// Where, if set, is a condition on the rows of a policy's own table.
	Where  string
	DryRun bool
}

// NewRestorer returns one that has counted nothing.
func NewRestorer(options Options) *Restorer {
	return &Restorer{Options: options, copies: map[string]map[[16]byte]int{}, shared: map[reference]bool{}, planned: map[plannedKey]bool{}}
}

// read returns a batch's tables. Parents come first, for the sake of triggers.
func (r *Restorer) read(ctx context.Context, of Shape, files []File) ([]*savedTable, error) {
	var tables []*savedTable
	for _, a := range files {
		saved, err := readArchive(ctx, r.Store, of.Schema, a)
		if err == nil && saved.table == of.Tables[0] {
			err = r.choose(ctx, saved)
		}
		if err != nil {
			return nil, err
		}
		tables = append(tables, saved)
	}
	// A table that the policy no longer reaches is last.
	place := func(t *savedTable) uint { return uint(slices.Index(of.Tables, t.table)) }
	slices.SortStableFunc(tables, func(a, b *savedTable) int { return cmp.Compare(place(a), place(b)) })
	return tables, nil
}

// Restore puts back one batch, in one transaction.
func (r *Restorer) Restore(ctx context.Context, of Shape, files []File) error {
	tables, err := r.read(ctx, of, files)
	if err != nil {
		return err
	}
	inserts := []database.Statement{database.Stmt("PRAGMA defer_foreign_keys = ON")}
	for _, saved := range tables {
		r.followParents(of, saved, tables)
		if err := r.compare(ctx, of, saved); err != nil {
			return err
		}
		// OR ABORT overrides a table's ON CONFLICT REPLACE, which would delete a row that is there.
		statements, err := saved.with("_tidemark_saved", saved.in(missing),
			"INSERT OR ABORT INTO "+expr.Quote(saved.table.Name)+" ("+schema.QuoteColumns(saved.columns)+") SELECT "+schema.QuoteColumns(saved.columns)+" FROM _tidemark_saved")
		if err != nil {
			return err
		}
		inserts = append(inserts, statements...)
	}
	if r.DryRun {
		err = r.foresee(ctx, of.Schema, tables)
	} else if len(inserts) > 1 {
		if _, err = r.DB.Batch(ctx, inserts...); err != nil {
			err = explainRefusal(err)
		}
	}
	if err != nil {
		return err
	}
	for _, saved := range tables {
		r.count(saved)
	}
	return nil
}

var errOrphans = errors.New("its rows refer to others that are gone; restore those first, add them again if they were not archived, or leave these out with --where")

func constraintRefusal(reason string) error {
	return fmt.Errorf("%s; change the row that is in the way, or leave this one out with --where", reason)
}

func explainRefusal(err error) error {
	switch reason := schema.ReasonOf(err); {
	case strings.Contains(reason, "FOREIGN KEY constraint"):
		return errOrphans
	case strings.Contains(reason, "constraint failed"):
		return constraintRefusal(reason)
	default:
		return err
	}
}

// compare finds the rows that are in their table, and those whose key another has taken.
// SQLite hands out a deleted row's id again, so a row is the same only if its time, or its
// parent, is too.
func (r *Restorer) compare(ctx context.Context, of Shape, saved *savedTable) error {
	rows, live := saved.in(missing), saved.table.Own()
	if len(rows) == 0 {
		return nil
	}
	if _, keyed := saved.pick(rows[0], saved.table.Primary); !keyed || len(saved.table.Primary) == 0 {
		return r.compareContent(ctx, of.Schema, saved, rows)
	}
	equal := func(columns []schema.Column) string {
		terms := []string{"1"}
		for _, c := range columns {
			if slices.Contains(saved.columns, c) {
				terms = append(terms, live.Column(c.Name)+" IS _tidemark_saved."+expr.Quote(c.Name))
			}
		}
		return expr.Balanced(terms, " AND ")
	}
	queries, err := saved.with("_tidemark_saved", rows, "SELECT _tidemark_n, "+equal(of.identity(saved.table))+
		" FROM _tidemark_saved CROSS JOIN "+live.From()+" WHERE "+equal(saved.table.Primary))
	if err != nil {
		return err
	}
	results, err := r.DB.Read(ctx, queries...)
	for _, found := range slices.Concat(results...) {
		rows[found.Int(0)].state = clashing
		if found.Bool(1) {
			rows[found.Int(0)].state = present
		}
	}
	return err
}

// compareContent is compare for a table without a primary key.
func (r *Restorer) compareContent(ctx context.Context, s *schema.Schema, saved *savedTable, rows []*savedRow) error {
	id := saved.table.Name + "/" + schema.QuoteColumns(saved.columns)
	if r.copies[id] == nil {
		copies, err := countCopies(ctx, r.DB, s, saved)
		if err != nil {
			return err
		}
		r.copies[id] = copies
	}
	for _, row := range rows {
		if content := contentOf(row); r.copies[id][content] > 0 {
			r.copies[id][content]--
			row.state = present
		}
	}
	return nil
}

func contentOf(row *savedRow) [16]byte {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", row.fields))
	return [16]byte(sum[:16])
}

// countCopies reads a table as an archive with the same columns would have it.
func countCopies(ctx context.Context, db schema.Reader, s *schema.Schema, saved *savedTable) (map[[16]byte]int, error) {
	narrow := *saved.table
	narrow.Columns = saved.columns
	live, copies := narrow.Own(), map[[16]byte]int{}
	return copies, s.Scan(ctx, db, &narrow, func(within database.Statement) (size int, err error) {
		results, err := db.Read(ctx, database.Stmt("SELECT "+Snapshot(live)+" FROM "+live.From()+" WHERE ?", within))
		if err != nil {
			return 0, err
		}
		for _, found := range results[0] {
			row := &savedRow{}
			for _, field := range strings.Split(found.Text(0), ",")[len(narrow.Key):][:len(narrow.Columns)] {
				var text bytes.Buffer
				_ = writeField(s, &text, field) // One that no archive could hold matches none.
				row.fields, size = append(row.fields, text.Bytes()), size+len(field)
			}
			copies[contentOf(row)]++
		}
		return size, nil
	})
}

func (r *Restorer) count(saved *savedTable) {
	i := slices.IndexFunc(r.Tables, func(t RestoredTable) bool { return t.Table == saved.table.Name })
	if i < 0 {
		i, r.Tables = len(r.Tables), append(r.Tables, RestoredTable{Table: saved.table.Name})
	}
	t := &r.Tables[i]
	t.Restored, t.Present = t.Restored+len(saved.in(missing)), t.Present+len(saved.in(present))
	for _, row := range saved.in(clashing) {
		t.Clashing++
		if key, _ := saved.pick(row, saved.table.Primary); key != "" {
			t.ClashingKeys = human.AddExample(t.ClashingKeys, key)
		}
	}
}

// identity returns the columns that tell a row from a later one with its key.
func (of Shape) identity(t *schema.Table) (columns []schema.Column) {
	if t == of.Tables[0] && of.Time.Name != "" {
		return []schema.Column{of.Time}
	}
	for _, l := range of.Links {
		if l.Child == t {
			columns = append(columns, l.From...)
		}
	}
	if columns == nil {
		return t.Columns
	}
	return columns
}
