package policy

import (
	"context"
	"encoding/json"
	"io"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"tidemark/internal/sqltext"
	"tidemark/internal/testkit"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/database/sqlite"
	"tidemark/shared/objects"
	"tidemark/shared/objects/disk"
)

// The tests run at noon on 1 June 2025, so 30 days reach back to noon on 2 May.
const (
	nowUnix    = 1748779200
	cutoffUnix = nowUnix - 30*86400
)

type counts = map[string]int64

// fixture is someone's database and bucket, and a Tidemark that cleans them.
type fixture struct {
	t *testing.T
	// db is the application's own connection, and hooks wraps the policies'.
	db    database.DB
	hooks testkit.Hooked
	// own wraps Tidemark's database.
	own             testkit.Hooked
	bucket, archive objects.Store
	clock           *testkit.Clock
	engine          *cleanup.Engine
	// location is the file's database. A path, whichever it is, leads to hooks.
	location string
	file     *File
}

func newFixture(t *testing.T, db database.DB) *fixture {
	f := &fixture{
		t: t, db: db, location: "file:app.db", clock: testkit.NewClock(), own: testkit.Hooked{DB: testkit.Migrated(t, openFile(t))},
		bucket: disk.New(disk.Config{Dir: t.TempDir()}), archive: disk.New(disk.Config{Dir: t.TempDir()}),
	}
	f.hooks.DB = db
	f.clock.Set(time.Unix(nowUnix, 0))
	return f
}

func openFile(t *testing.T, pragmas ...string) database.DB {
	db, err := sqlite.Open(sqlite.Config{Path: filepath.Join(t.TempDir(), "app.db"), Pragmas: append(pragmas, "synchronous = OFF", "busy_timeout = 100")})
	testkit.Check(t, err)
	t.Cleanup(func() { testkit.Check(t, db.Close()) })
	return db
}

func local(t *testing.T) *fixture { return newFixture(t, openFile(t, "foreign_keys = ON")) }

// everywhere runs a test on SQLite with foreign keys on and off, and on sqld.
func everywhere(t *testing.T, test func(*fixture)) {
	t.Parallel()
	t.Run("sqlite", func(t *testing.T) { test(local(t)) })
	t.Run("sqlite without foreign keys", func(t *testing.T) { test(newFixture(t, openFile(t, "foreign_keys = OFF"))) })
	t.Run("sqld", func(t *testing.T) { test(newFixture(t, testkit.LibSQL(t, testkit.Sqld(t).URL()))) })
}

// exec runs a script, in which OLD_ and NEW_ are Unix times on each side of the cutoff.
func (f *fixture) exec(script string) {
	f.t.Helper()
	var batch []database.Statement
	for _, sql := range sqltext.Split(strings.NewReplacer("OLD_", "1700000000", "NEW_", "1748000000").Replace(script)) {
		batch = append(batch, database.Stmt(sql))
	}
	_, err := f.db.Batch(f.t.Context(), batch...)
	testkit.Check(f.t, err)
}

// series is a table n of the numbers i from 1 to count, for the start of a statement.
func series(count string) string {
	return "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < " + count + ") "
}

// rule is a policy that keeps a table's rows for 30 days by the Unix time in "at".
func rule(table string, more ...string) string {
	lines := append([]string{"[[policy]]"}, more...)
	for _, usual := range []string{`name = "` + table + `"`, `table = "` + table + `"`, `time_column = "at"`, `time_format = "unix"`, `keep = "30d"`} {
		key, _, _ := strings.Cut(usual, "=")
		if !slices.ContainsFunc(more, func(line string) bool { return strings.HasPrefix(line, key) }) {
			lines = append(lines, usual)
		}
	}
	return strings.Join(lines, "\n") + "\n"
}

const inBucket = "object_column = \"key\"\nbucket = \"b\"\nprefix = \"up/\""

type unclosed struct{ database.DB }

func (unclosed) Close() error { return nil }

func (f *fixture) config() Config {
	return Config{
		Archives: f.archive, Now: f.clock.Now, Getenv: func(string) string { return "" },
		OpenFile:   func(string) (database.DB, error) { return unclosed{&f.hooks}, nil },
		OpenBucket: func(context.Context, string) (objects.Store, error) { return f.bucket, nil },
	}
}

func (f *fixture) use(policies ...string) {
	f.t.Helper()
	var err error
	f.file, err = parse("p.toml", []byte("database = '"+f.location+"'\n"+strings.Join(policies, "")))
	testkit.Check(f.t, err)
	f.engine, err = cleanup.New(cleanup.Config{DB: &f.own, Now: f.clock.Now, Jobs: f.file.Jobs(f.config())})
	testkit.Check(f.t, err)
}

func (f *fixture) try(request cleanup.Request) cleanup.Result {
	f.t.Helper()
	result, err := f.engine.Run(f.t.Context(), request)
	testkit.Check(f.t, err)
	return result
}

func (f *fixture) run(request cleanup.Request) cleanup.Result {
	f.t.Helper()
	result := f.try(request)
	if len(result.Errors) > 0 {
		f.t.Fatalf("the cleanup failed: %s", result.Errors)
	}
	return result
}

// clean makes a dry run and a real one in batches of a size. It requires that the
// first writes nothing, and that both count the same for each job. With no counts to
// want, the dry run may say instead that it is not exact.
func (f *fixture) clean(batchSize int, want counts) cleanup.Result {
	f.t.Helper()
	before := f.hooks.Before
	f.hooks.Before = func(call testkit.Call) error {
		if call.Write {
			f.t.Errorf("the dry run wrote: %s", call.Statements[0].SQL)
		}
		return nil
	}
	forecast := f.run(cleanup.Request{DryRun: true})
	f.hooks.Before = before
	result := f.run(cleanup.Request{BatchSize: batchSize})
	if want != nil || !strings.Contains(strings.Join(forecast.Warnings, ""), "may delete more") {
		equal(f.t, "dry run against the real one", forecast.Jobs, result.Jobs)
	}
	if want != nil {
		equal(f.t, "counts", total(result.Record), want)
	}
	return result
}

func total(records ...cleanup.Record) counts {
	sum := counts{}
	for _, record := range records {
		for _, job := range record.Jobs {
			for name, n := range maps.All(job.Counts) {
				sum[name] += n
			}
		}
	}
	return sum
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s (-want +got):\n%s", what, diff)
	}
}

func mentions(t *testing.T, texts []string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if all := strings.Join(texts, "\n"); !strings.Contains(all, part) {
			t.Errorf("want %q in:\n%s", part, all)
		}
	}
}

// expect compares the first column of a query's rows, joined by spaces.
func (f *fixture) expect(query, want string) {
	f.t.Helper()
	rows, err := database.Query(f.t.Context(), f.db, database.Stmt(query))
	testkit.Check(f.t, err)
	var got []string
	for _, row := range rows {
		got = append(got, row.Text(0))
	}
	equal(f.t, query, strings.Join(got, " "), want)
}

func (f *fixture) put(keys ...string) {
	f.t.Helper()
	for _, key := range keys {
		testkit.Check(f.t, f.bucket.Put(f.t.Context(), key, []byte(key), ""))
	}
}

func (f *fixture) keys(store objects.Store, prefix string) []string {
	f.t.Helper()
	page, err := store.List(f.t.Context(), objects.ListParams{Prefix: prefix})
	testkit.Check(f.t, err)
	var keys []string
	for _, o := range page.Objects {
		keys = append(keys, o.Key)
	}
	return keys
}

func (f *fixture) expectObjects(want string) {
	f.t.Helper()
	equal(f.t, "objects", strings.Join(f.keys(f.bucket, ""), " "), want)
}

// archived returns the sorted lines under a folder of the archive.
func (f *fixture) archived(folder string) []string {
	f.t.Helper()
	var lines []string
	for _, key := range f.keys(f.archive, "archives/policies/"+folder) {
		body, err := f.archive.Get(f.t.Context(), key, objects.Range{})
		testkit.Check(f.t, err)
		data, err := io.ReadAll(body)
		testkit.Check(f.t, err)
		testkit.Check(f.t, body.Close())
		for line := range strings.Lines(string(data)) {
			if !json.Valid([]byte(line)) {
				f.t.Errorf("%s holds a line that is not JSON: %s", key, line)
			}
			lines = append(lines, strings.TrimSuffix(line, "\n"))
		}
	}
	slices.Sort(lines)
	return lines
}

// sends reports whether a call writes with a statement that holds some text.
func sends(call testkit.Call, text string) bool {
	return call.Write && slices.ContainsFunc(call.Statements, func(s database.Statement) bool { return strings.Contains(s.SQL, text) })
}

// once runs act just before the first write that holds some text.
func (f *fixture) once(text string, act func()) {
	done := false
	f.hooks.Before = func(call testkit.Call) error {
		if !done && sends(call, text) {
			done = true
			act()
		}
		return nil
	}
	f.t.Cleanup(func() {
		if !done {
			f.t.Errorf("no batch held %q", text)
		}
	})
}
