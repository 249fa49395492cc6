package policy

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"tidemark/internal/backoff"
	"tidemark/shared/database"
	"tidemark/shared/objects"
)

// RestoreRequest says which archived rows to put back. Its zero value asks for all.
type RestoreRequest struct {
	// Policies narrows it to some of the file's.
	Policies []string
	// Since and Until bound the time at which the rows were archived.
	Since, Until time.Time
	// Where is a condition on the rows of a policy's own table. Their children come with them.
	Where string
	// AnyDatabase also takes what was archived from a database at another path or URL.
	AnyDatabase bool
	DryRun      bool
}

// Restored is what a restore did, or would do.
type Restored struct {
	DryRun bool            `json:"dry_run"`
	Tables []RestoredTable `json:"tables"`
	// OtherDatabases counts the archives that were passed over as another database's.
	OtherDatabases int `json:"archives_of_other_databases"`
	// Errors has the batches that could not be restored. Each is restored whole or not at all.
	Errors []string `json:"errors"`
}

// RestoredTable counts one table's archived rows.
type RestoredTable struct {
	Table    string `json:"table"`
	Restored int    `json:"restored"`
	Present  int    `json:"already_there"`
	// Clashing rows are left out, since another row has taken their key, or their parent's.
	Clashing     int      `json:"clashing"`
	ClashingKeys []string `json:"clashing_keys,omitempty"`
}

// Restore puts archived rows back. It changes no row that is there, so it can be repeated.
func (f *File) Restore(ctx context.Context, config Config, request RestoreRequest) (result Restored, err error) {
	result = Restored{DryRun: request.DryRun, Tables: []RestoredTable{}, Errors: []string{}}
	if request.Where != "" {
		if request.Where, err = expression(request.Where); err != nil {
			return result, fmt.Errorf("the condition %w", err)
		}
	}
	batches, err := f.findBatches(ctx, config, request, &result)
	if err != nil {
		return result, err
	}
	db, plans, err := f.connect(ctx, config)
	if err != nil {
		return result, err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	r := &restorer{db: db, store: config.Archives, request: request, result: &result, copies: map[string]map[[16]byte]int{}}
	// A row goes before what it refers to, and its later version counts, so the newest comes first.
	for _, files := range slices.Backward(batches) {
		err := r.restore(ctx, plans[slices.Index(f.Names(), files[0].Policy)], files)
		switch {
		case err == nil:
		case ctx.Err() != nil, errors.Is(err, errCondition), errors.Is(err, database.ErrUnavailable):
			return result, err
		default:
			result.Errors = append(result.Errors, fmt.Sprintf("%s, batch %s: %v", files[0].Policy, files[0].Batch, err))
		}
	}
	return result, nil
}

// findBatches returns the files of each batch that a request covers, oldest first.
func (f *File) findBatches(ctx context.Context, config Config, request RestoreRequest, result *Restored) (batches [][]Archive, err error) {
	names := request.Policies
	if len(names) == 0 {
		names = f.Names()
	}
	for _, name := range names {
		if !slices.Contains(f.Names(), name) {
			return nil, fmt.Errorf("%s has no policy %.100q; its policies are %s", f.path, name, strings.Join(f.Names(), ", "))
		}
	}
	archives, err := ListArchives(ctx, config.Archives, names...)
	for _, a := range archives {
		switch last := len(batches) - 1; {
		case a.At.Before(request.Since) || !request.Until.IsZero() && a.At.After(request.Until):
		case a.source != "" && a.source != f.source() && !request.AnyDatabase:
			result.OtherDatabases++
		case last >= 0 && batches[last][0].Batch == a.Batch:
			batches[last] = append(batches[last], a)
		default:
			batches = append(batches, []Archive{a})
		}
	}
	return batches, err
}

var errCondition = errors.New("the database refused the condition")

type restorer struct {
	db      database.DB
	store   objects.Store
	request RestoreRequest
	result  *Restored
	// copies says, for a table without a primary key, how many of its rows with each content
	// have not been matched with an archived one yet.
	copies map[string]map[[16]byte]int
}

// restore puts back one batch, in one transaction.
func (r *restorer) restore(ctx context.Context, pl *plan, files []Archive) error {
	var tables []*savedTable
	for _, a := range files {
		saved, err := readArchive(ctx, r.store, pl.schema, a)
		if err == nil && saved.table == pl.root().table {
			err = r.choose(ctx, saved)
		}
		if err != nil {
			return err
		}
		tables = append(tables, saved)
	}
	// Parents come first, for the sake of triggers.
	slices.SortStableFunc(tables, func(a, b *savedTable) int {
		place := func(t *savedTable) int {
			return slices.IndexFunc(pl.parts, func(p *part) bool { return p.table == t.table })
		}
		return cmp.Compare(uint(place(a)), uint(place(b))) // One that the policy no longer reaches is last.
	})
	inserts := []database.Statement{database.Stmt("PRAGMA defer_foreign_keys = ON")}
	for _, saved := range tables {
		followParents(pl, saved, tables)
		if err := r.compare(ctx, pl, saved); err != nil {
			return err
		}
		// OR ABORT overrides a table's ON CONFLICT REPLACE, which would delete a row that is there.
		statements, err := saved.with("_tidemark_saved", saved.in(missing),
			"INSERT OR ABORT INTO "+quote(saved.table.name)+" ("+quoteColumns(saved.columns)+") SELECT "+quoteColumns(saved.columns)+" FROM _tidemark_saved")
		if err != nil {
			return err
		}
		inserts = append(inserts, statements...)
	}
	if len(inserts) > 1 && !r.request.DryRun {
		start := time.Now()
		if _, err := r.db.Batch(ctx, inserts...); err != nil {
			return explainRefusal(err)
		}
		defer func() { _ = backoff.Sleep(ctx, gapAfter(time.Since(start))) }()
	}
	for _, saved := range tables {
		r.count(saved)
	}
	return nil
}

func explainRefusal(err error) error {
	switch reason := reasonOf(err); {
	case strings.Contains(reason, "FOREIGN KEY constraint"):
		return errors.New("its rows refer to others that are gone; restore those first, or leave these out with --where")
	case strings.Contains(reason, "constraint failed"):
		return fmt.Errorf("%s; change the row that is in the way, or leave this one out with --where", reason)
	default:
		return err
	}
}

// choose marks the rows that do not meet the request's condition.
func (r *restorer) choose(ctx context.Context, saved *savedTable) error {
	if r.request.Where == "" {
		return nil
	}
	name := quote(saved.table.name)
	queries, err := saved.with(name, saved.rows, "SELECT _tidemark_n FROM "+name+" WHERE NOT coalesce(("+r.request.Where+"), 0)")
	if err != nil {
		return err
	}
	results, err := r.db.Read(ctx, queries...)
	if err != nil {
		return fmt.Errorf("%w for %s: %s", errCondition, name, reasonOf(err))
	}
	for _, row := range slices.Concat(results...) {
		saved.rows[row.Int(0)].state = unwanted
	}
	return nil
}

// followParents leaves out the rows whose parent in the batch is left out.
func followParents(pl *plan, child *savedTable, tables []*savedTable) {
	for _, n := range pl.nodes[1:] {
		l := n.via
		i := slices.IndexFunc(tables, func(t *savedTable) bool { return t.table == l.parent })
		if l.child != child.table || i < 0 {
			continue
		}
		states := map[string]savedState{}
		for _, row := range tables[i].rows {
			if key, ok := tables[i].pick(row, l.to); ok && row.state >= clashing {
				states[key] = row.state
			}
		}
		for _, row := range child.rows {
			if key, ok := child.pick(row, l.from); ok {
				row.state = max(row.state, states[key])
			}
		}
	}
}

// compare finds the rows that are in their table, and those whose key another has taken.
// SQLite hands out a deleted row's id again, so a row is the same only if its time, or its
// parent, is too.
func (r *restorer) compare(ctx context.Context, pl *plan, saved *savedTable) error {
	rows, live := saved.in(missing), saved.table.own()
	if len(rows) == 0 {
		return nil
	}
	if _, keyed := saved.pick(rows[0], saved.table.primary); !keyed || len(saved.table.primary) == 0 {
		return r.compareContent(ctx, pl.schema, saved, rows)
	}
	equal := func(columns []column) string {
		terms := []string{"1"}
		for _, c := range columns {
			if slices.Contains(saved.columns, c) {
				terms = append(terms, live.column(c.name)+" IS _tidemark_saved."+quote(c.name))
			}
		}
		return balanced(terms, " AND ")
	}
	queries, err := saved.with("_tidemark_saved", rows, "SELECT _tidemark_n, "+equal(pl.identity(saved.table))+
		" FROM _tidemark_saved CROSS JOIN "+live.from()+" WHERE "+equal(saved.table.primary))
	if err != nil {
		return err
	}
	results, err := r.db.Read(ctx, queries...)
	for _, found := range slices.Concat(results...) {
		rows[found.Int(0)].state = clashing
		if found.Bool(1) {
			rows[found.Int(0)].state = present
		}
	}
	return err
}

// identity returns the columns that tell a row from a later one with its key.
func (pl *plan) identity(t *table) (columns []column) {
	if t == pl.root().table && pl.timeColumn.line != 0 {
		return []column{pl.time}
	}
	for _, n := range pl.nodes[1:] {
		if n.table == t {
			columns = append(columns, n.via.from...)
		}
	}
	if columns == nil {
		return t.columns
	}
	return columns
}

// compareContent is compare for a table without a primary key.
func (r *restorer) compareContent(ctx context.Context, s *schema, saved *savedTable, rows []*savedRow) error {
	id := saved.table.name + "/" + quoteColumns(saved.columns)
	if r.copies[id] == nil {
		copies, err := countCopies(ctx, r.db, s, saved)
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
func countCopies(ctx context.Context, db reader, s *schema, saved *savedTable) (map[[16]byte]int, error) {
	narrow := *saved.table
	narrow.columns = saved.columns
	w, copies := overTable(db, s, &narrow), map[[16]byte]int{}
	return copies, w.scan(ctx, func(in window) (size int, err error) {
		results, err := db.Read(ctx, database.Stmt("SELECT "+snapshot(w.row())+" FROM "+w.row().from()+" WHERE ?", in.rows))
		if err != nil {
			return 0, err
		}
		for _, found := range results[0] {
			row := &savedRow{}
			for _, field := range strings.Split(found.Text(0), ",")[len(narrow.key):][:len(narrow.columns)] {
				var text bytes.Buffer
				_ = s.writeField(&text, field) // One that no archive could hold matches none.
				row.fields, size = append(row.fields, text.Bytes()), size+len(field)
			}
			copies[contentOf(row)]++
		}
		return size, nil
	})
}

func (r *restorer) count(saved *savedTable) {
	i := slices.IndexFunc(r.result.Tables, func(t RestoredTable) bool { return t.Table == saved.table.name })
	if i < 0 {
		i, r.result.Tables = len(r.result.Tables), append(r.result.Tables, RestoredTable{Table: saved.table.name})
	}
	t := &r.result.Tables[i]
	t.Restored, t.Present = t.Restored+len(saved.in(missing)), t.Present+len(saved.in(present))
	for _, row := range saved.in(clashing) {
		t.Clashing++
		if key, _ := saved.pick(row, saved.table.primary); key != "" {
			t.ClashingKeys = addExample(t.ClashingKeys, key)
		}
	}
}
