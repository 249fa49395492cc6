package database_test

import (
	"context"
	"errors"
	"math"
	"strings"
	"sync"
	"testing"
	"testing/fstest"
	"time"

	"github.com/google/go-cmp/cmp"

	"tidemark/internal/testkit"
	"tidemark/migrations"
	"tidemark/shared/database"
	"tidemark/shared/database/libsql"
)

var stmt = database.Stmt

// TestConformance holds both back ends to the same behaviour.
func TestConformance(t *testing.T) {
	cases := map[string]func(*testing.T, database.DB){
		"values come back as they went in":    testValues,
		"a batch is all or nothing":           testAtomic,
		"a guard names what failed":           testGuard,
		"parameters repeat, skip and nest":    testParameters,
		"bad statements are refused":          testRefusals,
		"a read changes nothing":              testRead,
		"bulk rows travel as JSON":            testBulk,
		"concurrent writers lose nothing":     testConcurrentWriters,
		"an ended context applies nothing":    testCancelled,
		"quoted text is never code":           testQuoting,
		"a statement can have many arguments": testManyArguments,
	}
	testkit.EachDB(t, func(t *testing.T, db database.DB) {
		for name, test := range cases {
			t.Run(name, func(t *testing.T) {
				testkit.Exec(t, db, "DROP TABLE IF EXISTS t")
				testkit.Exec(t, db, "CREATE TABLE t (id INTEGER PRIMARY KEY, v)")
				test(t, db)
			})
		}
	})
}

func wantRows(t *testing.T, got database.Rows, want ...database.Row) {
	t.Helper()
	if diff := cmp.Diff(database.Rows(want), got); diff != "" {
		t.Errorf("rows (-want +got):\n%s", diff)
	}
}

func wantCount(t *testing.T, db database.DB, want int64) {
	t.Helper()
	if got := testkit.Int(t, db, "SELECT count(*) FROM t"); got != want {
		t.Errorf("the table has %d rows, want %d", got, want)
	}
}

func testValues(t *testing.T, db database.DB) {
	type name string
	long := strings.Repeat("\"value\":\"é\\\n", 50)
	for _, c := range []struct{ in, want any }{
		{nil, nil}, {true, int64(1)}, {7, int64(7)}, {int64(math.MinInt64), int64(math.MinInt64)}, {int64(math.MaxInt64), int64(math.MaxInt64)},
		{0.0, 0.0}, {1.5, 1.5}, {"", ""}, {"it's; -- ?1 \n日本", "it's; -- ?1 \n日本"}, {"a\x00b", "a\x00b"}, {name("n"), "n"},
		{[]byte(nil), nil}, {[]byte{}, []byte{}}, {[]byte{0xff, 0, 1}, []byte{0xff, 0, 1}}, {(*int)(nil), nil}, {new("p"), "p"},
		{"\ufffd", "\ufffd"}, {long, long},
	} {
		wantRows(t, testkit.Exec(t, db, "INSERT INTO t (v) VALUES (?) RETURNING v", c.in), database.Row{c.want})
	}
}

func testAtomic(t *testing.T, db database.DB) {
	_, err := db.Batch(t.Context(), stmt("INSERT INTO t VALUES (1, 'a')"), stmt("INSERT INTO t VALUES (1, 'b')"), stmt("INSERT INTO t VALUES (2, 'c')"))
	if err == nil || errors.Is(err, database.ErrUncertain) || errors.Is(err, database.ErrUnavailable) {
		t.Fatalf("got %v, want a definite failure", err)
	}
	wantCount(t, db, 0)
	results, err := db.Batch(t.Context(), stmt("INSERT INTO t VALUES (1, 'a'), (2, 'b')"), stmt("SELECT changes()"), stmt("SELECT v FROM t ORDER BY id"))
	testkit.Check(t, err)
	wantRows(t, results[0])
	wantRows(t, results[1], database.Row{int64(2)})
	wantRows(t, results[2], database.Row{"a"}, database.Row{"b"})
}

func testGuard(t *testing.T, db database.DB) {
	guard := database.Guard{Table: "core_guard", Name: "already_applied"}
	for _, value := range []any{0, nil} {
		_, err := db.Batch(t.Context(), stmt("INSERT INTO t VALUES (1, 1)"), guard.Require("?", value))
		if !guard.Failed(err) || (database.Guard{Name: "already"}).Failed(err) {
			t.Errorf("condition %v: got %v", value, err)
		}
	}
	wantCount(t, db, 0)
	_, err := db.Batch(t.Context(), guard.Require("?", 1), stmt("INSERT INTO t VALUES (1, 1)"))
	testkit.Check(t, err)
	wantCount(t, db, 1)
}

func testParameters(t *testing.T, db database.DB) {
	results, err := db.Read(t.Context(),
		stmt("SELECT ?3, ?1, ?3 -- ?2 isn't used", "a", "b", "c"),
		stmt("SELECT '?', /* ? */ (?), ?;", stmt("SELECT ?2 || ?1", "x", "y"), "z"))
	testkit.Check(t, err)
	wantRows(t, results[0], database.Row{"c", "a", "c"})
	wantRows(t, results[1], database.Row{"?", "yx", "z"})
}

// The libSQL driver has a lexer of its own, which splits a batch and deals out the arguments.
func testQuoting(t *testing.T, db database.DB) {
	results, err := db.Batch(t.Context(),
		stmt("SELECT ';?''--', ? AS \"a;?\"\"\", ? AS [b;?'], ? AS `c;?`", 1, 2, 3),
		stmt(`SELECT '\', ? AS 日本$語, '/*', x'3b3f', '*/ :a @b $c'`, 4),
		stmt("SELECT CASE ?1 WHEN 5 THEN 'END;' END, 1 - -?1, '[7]' ->> ?2", 5, 0),
		stmt("CREATE TRIGGER marked AFTER INSERT ON t WHEN CASE NEW.id WHEN 1 THEN 1 END BEGIN UPDATE t SET v = CASE v WHEN 6 THEN '; END' END; END"),
		stmt("INSERT INTO t VALUES (1, ?)", 6), stmt("SELECT v FROM t"))
	testkit.Check(t, err)
	wantRows(t, results[0], database.Row{";?'--", int64(1), int64(2), int64(3)})
	wantRows(t, results[1], database.Row{`\`, int64(4), "/*", []byte(";?"), "*/ :a @b $c"})
	wantRows(t, results[2], database.Row{"END;", int64(6), int64(7)})
	wantRows(t, results[5], database.Row{"; END"})
}

func testManyArguments(t *testing.T, db database.DB) {
	wantRows(t, testkit.Exec(t, db, "SELECT ?"+strings.Repeat(" || ?", 11), "a", "b", "c", "d", "e", "f", "g", "h", "i", "j", "k", "l"), database.Row{"abcdefghijkl"})
	bulk := stmt("INSERT INTO t VALUES (?, ?)" + strings.Repeat(", (?, ?)", 99))
	for id := range 100 {
		bulk.Args = append(bulk.Args, id, id%2 == 1)
	}
	results, err := db.Batch(t.Context(), bulk, stmt("SELECT sum(id) FROM t WHERE v = ?", 1))
	testkit.Check(t, err)
	wantRows(t, results[1], database.Row{int64(2500)})
	bulk.Args[1] = "\xff"
	if _, err := db.Batch(t.Context(), stmt("DELETE FROM t"), bulk); err == nil || !strings.Contains(err.Error(), "argument 2: text is not UTF-8") {
		t.Errorf("got %v", err)
	}
}

func testRefusals(t *testing.T, db database.DB) {
	for name, bad := range map[string]database.Statement{
		"extra argument": stmt("SELECT ?", 1, 2), "missing argument": stmt("SELECT ?2", 1), "bytes as text": stmt("SELECT ?", "\xff"),
		"two statements": stmt("SELECT 1; COMMIT"), "open quote": stmt("SELECT 'a"), "time": stmt("SELECT ?", time.Now()),
		"syntax": stmt("SELEC 1"), "unknown table": stmt("SELECT * FROM nowhere"), "empty": stmt(" "), "bad JSON": stmt("SELECT json('{')"),
		"half a comment": stmt("SELECT 1 / * 2"), "open trigger": stmt("CREATE TRIGGER g AFTER INSERT ON t BEGIN SELECT 1"),
	} {
		_, err := db.Batch(t.Context(), stmt("INSERT INTO t (v) VALUES (1)"), bad)
		if err == nil || errors.Is(err, database.ErrUncertain) || errors.Is(err, database.ErrUnavailable) {
			t.Errorf("%s: got %v, want a definite failure", name, err)
		}
	}
	wantCount(t, db, 0)
}

func testRead(t *testing.T, db database.DB) {
	_, _ = db.Read(t.Context(), stmt("INSERT INTO t VALUES (1, 1)"))
	wantCount(t, db, 0)
}

func testBulk(t *testing.T, db database.DB) {
	rows := make([][2]int, 20_000)
	for i := range rows {
		rows[i] = [2]int{i, 2}
	}
	testkit.Exec(t, db, "INSERT INTO t SELECT value ->> 0, value ->> 1 FROM json_each(?)", database.JSON{Value: rows})
	if sum := testkit.Int(t, db, "SELECT sum(v) FROM t"); sum != 40_000 {
		t.Errorf("sum is %d", sum)
	}
}

func testConcurrentWriters(t *testing.T, db database.DB) {
	var wg sync.WaitGroup
	for range 16 {
		wg.Go(func() {
			for range 20 {
				if _, err := db.Batch(t.Context(), stmt("SELECT count(*) FROM t"), stmt("INSERT INTO t SELECT count(*), 0 FROM t")); err != nil {
					t.Error(err)
				}
			}
		})
	}
	wg.Wait()
	wantCount(t, db, 320)
}

func testCancelled(t *testing.T, db database.DB) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := db.Batch(ctx, stmt("INSERT INTO t VALUES (1, 1)")); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	wantCount(t, db, 0)
}

func TestMigrate(t *testing.T) {
	first := fstest.MapFS{"0001_a.sql": {Data: []byte(`-- a comment; with a semicolon
		CREATE TABLE a (n); CREATE TABLE log (n);
		CREATE TRIGGER logged AFTER INSERT ON a BEGIN
			INSERT INTO log VALUES (CASE WHEN NEW.n THEN 'x;' END); INSERT INTO log VALUES (2);
		END;
		INSERT INTO a VALUES (1);`)}}
	broken := fstest.MapFS{"0001_a.sql": first["0001_a.sql"], "0002_b.sql": {Data: []byte("CREATE TABLE b (n); INSERT INTO nowhere VALUES (1);")}}
	second := fstest.MapFS{"0001_a.sql": first["0001_a.sql"], "0002_b.sql": {Data: []byte("CREATE TABLE b (n);")}}

	check := func(t *testing.T, db database.DB) {
		var wg sync.WaitGroup
		for range 8 {
			wg.Go(func() {
				if _, err := database.Migrate(t.Context(), db, first); err != nil {
					t.Error(err)
				}
			})
		}
		wg.Wait()
		if n := testkit.Int(t, db, "SELECT count(*) FROM log"); n != 2 {
			t.Errorf("racing migrations logged %d rows, want 2", n)
		}
		if _, err := database.Migrate(t.Context(), db, broken); err == nil {
			t.Error("a broken migration was accepted")
		}
		if applied, err := database.Migrate(t.Context(), db, second); err != nil || len(applied) != 1 {
			t.Errorf("after a failed migration: applied %v, %v", applied, err)
		}
		if _, err := database.Migrate(t.Context(), db, first); !errors.Is(err, database.ErrNewerSchema) {
			t.Errorf("an older build got %v", err)
		}
		testkit.Exec(t, db, "CREATE TABLE schema_compatibility (version, needs)")
		for needs, want := range map[int]error{1: nil, 2: database.ErrNewerSchema} {
			testkit.Exec(t, db, "DELETE FROM schema_compatibility")
			testkit.Exec(t, db, "INSERT INTO schema_compatibility VALUES (2, ?)", needs)
			if _, err := database.Migrate(t.Context(), db, first); !errors.Is(err, want) {
				t.Errorf("an older build got %v from a migration that needs version %d", err, needs)
			}
		}
	}
	t.Run("sqlite", func(t *testing.T) { check(t, testkit.EmptySQLite(t)) })
	t.Run("sqld", func(t *testing.T) { check(t, testkit.LibSQL(t, testkit.Sqld(t).URL())) })
}

func TestStreamsSurviveARestart(t *testing.T) {
	server := testkit.Sqld(t)
	db := testkit.Migrated(t, testkit.LibSQL(t, server.URL()))
	testkit.Check(t, server.Restart(t.Context()))
	schema, err := database.Inspect(t.Context(), db, migrations.Files)
	if err != nil || schema.Version == 0 || len(schema.Pending) > 0 {
		t.Errorf("got %+v, %v", schema, err)
	}
}

// The server admits 128 connections, and holds an unclosed one for 10 s.
func TestCloseFreesTheServersConnections(t *testing.T) {
	url := testkit.Sqld(t).URL()
	for range 150 {
		db, err := libsql.Open(libsql.Config{URL: url, Timeout: 3 * time.Second})
		testkit.Check(t, err)
		testkit.Int(t, db, "SELECT 1")
		testkit.Check(t, db.Close())
	}
}

// The server would take the lock back by itself only after 5 s.
func TestAnAnswerThatIsTooLargeHoldsNoLock(t *testing.T) {
	url := testkit.Sqld(t).URL()
	db := testkit.LibSQL(t, url)
	testkit.Exec(t, db, "CREATE TABLE t (v)")
	_, err := db.Batch(t.Context(), stmt("INSERT INTO t VALUES (1)"), stmt("SELECT hex(zeroblob(2000000)) FROM json_each('[1,2,3,4]')"))
	if err == nil || !strings.Contains(err.Error(), "too large") {
		t.Fatalf("got %v", err)
	}
	other := testkit.Must(libsql.Open(libsql.Config{URL: url, Timeout: 4 * time.Second}))
	defer func() { testkit.Check(t, other.Close()) }()
	testkit.Exec(t, other, "INSERT INTO t VALUES (2)")
	wantCount(t, db, 1)
}
