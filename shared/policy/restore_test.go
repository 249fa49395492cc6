package policy

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/shared/cleanup"
)

func (f *fixture) restore(request RestoreRequest, want ...RestoredTable) Restored {
	f.t.Helper()
	result, err := f.file.Restore(f.t.Context(), f.config(), request)
	testkit.Check(f.t, err)
	equal(f.t, "restored", result.Tables, append([]RestoredTable{}, want...))
	return result
}

func TestARestoreBringsBackEveryValue(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec(`CREATE TABLE t (id INTEGER PRIMARY KEY, at, "v""", twice AS (id * 2)); CREATE TABLE "../c" (t_id REFERENCES t ON DELETE CASCADE, x);
			INSERT INTO t VALUES (1, OLD_, 9223372036854775807), (2, OLD_, 0.1 + 0.2), (3, OLD_, X'bb00'), (4, OLD_, 'a"<' || char(10, 0) || 'é'),
				(5, OLD_, CAST(X'ff' AS TEXT)), (6, OLD_, NULL), (7, OLD_, ''), (8, OLD_, X''), (9, OLD_, 2.0), (10, OLD_, -9e999), (11, OLD_, '2020-01-01 10:00:00');` +
			series("1200") + `INSERT INTO "../c" SELECT 1 + i % 2, i % 3 FROM n`)
		const dump = `SELECT group_concat(id || typeof("v""") || hex("v""") || ("v""" IS 0.1 + 0.2)) || (SELECT count(*) || ' ' || sum(t_id * x) FROM "../c") FROM t`
		before := testkit.Exec(f.t, f.db, dump).First().Text(0)
		f.use(rule("t", "archive = true"))
		f.clean(4, nil)
		all := []RestoredTable{{Table: "t", Restored: 11}, {Table: "../c", Restored: 1200}}
		f.restore(RestoreRequest{DryRun: true}, all...)
		f.expect("SELECT count(*) FROM t", "0")
		f.restore(RestoreRequest{}, all...)
		f.restore(RestoreRequest{}, RestoredTable{Table: "t", Present: 11}, RestoredTable{Table: "../c", Present: 1200})
		f.expect(dump, before)
	})
}

func TestARestoreTouchesNoRowThatIsThere(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec(`CREATE TABLE t (id INTEGER PRIMARY KEY ON CONFLICT REPLACE, at, name UNIQUE ON CONFLICT REPLACE); CREATE TABLE c (id INTEGER PRIMARY KEY, t_id REFERENCES t ON DELETE CASCADE);
			INSERT INTO t VALUES (1, OLD_, 'a'), (2, OLD_, 'b'), (3, OLD_, 'c'); INSERT INTO c VALUES (10, 1), (20, 2), (30, 3)`)
		f.use(rule("t", "archive = true"))
		f.clean(0, nil)
		f.exec("INSERT INTO t VALUES (1, NEW_, 'took the id'), (4, NEW_, 'c')")
		mentions(f.t, f.restore(RestoreRequest{}).Errors, "UNIQUE constraint failed: t.name")
		f.restore(RestoreRequest{Where: "name <> 'c'"},
			RestoredTable{Table: "t", Restored: 1, Clashing: 1, ClashingKeys: []string{"1"}}, RestoredTable{Table: "c", Restored: 1, Clashing: 1, ClashingKeys: []string{"10"}})
		f.expect("SELECT name FROM (SELECT * FROM t ORDER BY id) UNION ALL SELECT t_id FROM c", "took the id b c 2")
		if _, err := f.file.Restore(f.t.Context(), f.config(), RestoreRequest{Where: "nam = 1"}); err == nil || !strings.Contains(err.Error(), "no such column") {
			f.t.Errorf("got %v", err)
		}
	})
}

func TestARestoreTakesTheLaterVersionOfItsOwnDatabase(t *testing.T) {
	f := local(t)
	f.exec("CREATE TABLE t (id INTEGER PRIMARY KEY, at, v); INSERT INTO t VALUES (1, OLD_, 'first')")
	f.use(rule("t", "archive = true"))
	f.once(`DELETE FROM "t"`, func() { f.exec("UPDATE t SET v = 'second'") })
	f.run(cleanup.Request{})
	time.Sleep(2 * time.Millisecond) // Archives are named by the millisecond.
	f.run(cleanup.Request{})

	f.restore(RestoreRequest{Since: time.Now().Add(time.Minute)})
	f.location = "file:other.db"
	f.use(rule("t"))
	equal(t, "archives of other databases", f.restore(RestoreRequest{}).OtherDatabases, 2)
	f.restore(RestoreRequest{AnyDatabase: true}, RestoredTable{Table: "t", Restored: 1, Present: 1})
	f.expect("SELECT v FROM t", "second")
}

func TestAChainIsRestoredWhole(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.chain("NO ACTION", "", 1, 3000)
		f.use(rule("t", "archive = true"))
		f.clean(0, nil)
		equal(f.t, "errors", f.restore(RestoreRequest{}, RestoredTable{Table: "t", Restored: 3000}).Errors, []string{})
		f.expect("SELECT count(other) FROM t", "2999")
	})
}

func TestASuggestedFileDeletesNothingUntilItIsEdited(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec(fmt.Sprintf(`CREATE TABLE states (id INTEGER PRIMARY KEY, old_id REFERENCES states, size, last_updated_ts FLOAT, created_at TEXT, shared REFERENCES "attri""butes");
			CREATE TABLE "attri""butes" (id INTEGER PRIMARY KEY, hash); CREATE TABLE notes (state_id REFERENCES states, ZDATE); CREATE TABLE "empty
			one" (created DATETIME); CREATE TABLE runs (id TEXT PRIMARY KEY); CREATE VIRTUAL TABLE search USING fts5 (body);
			INSERT INTO states VALUES (1, NULL, OLD_, OLD_, '2023-11-14', NULL), (2, 1, OLD_, NEW_, '2025-05-23', NULL);
			INSERT INTO notes VALUES (1, %d); INSERT INTO runs VALUES ('01HF7YAT00ABCDEFGHJKMNPQRS')`, epochs["apple"](nowUnix)))
		text, err := Suggest(f.t.Context(), f.config(), "app.db")
		testkit.Check(f.t, err)
		mentions(f.t, []string{text}, "# states: 2 rows, from 2023-11-14 to 2025-05-23. Older than 30 days: 1, 90 days: 1, a year: 1.\n# Other times: last_updated_ts (unix)\n",
			"time_column = \"ZDATE\"\ntime_format = \"apple\"", `time_format = "ulid"`, "no time yet", `# No time was found in: "attri\"butes" (unreferenced`)
		silentOn(f.t, []string{text}, "search", "size")

		_, policies, _ := strings.Cut(text, "app.db\"\n")
		f.use(policies)
		f.clean(0, counts{})
		f.use(strings.NewReplacer(`"forever"`, `"30d"`, "# children", "children", "# clear_references", "clear_references").Replace(policies))
		f.clean(0, counts{rowsDeleted: 2, childRowsDeleted: 1})
	})
}

func TestARestoresConditionComparesAsTheTableDoes(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec(`CREATE TABLE t (id INTEGER PRIMARY KEY, at, n INTEGER CHECK (n COLLATE RTRIM IN (n, 0)), code TEXT DEFAULT ',', email TEXT COLLATE "NoCase", price REAL, bare);
			INSERT INTO t VALUES (1, OLD_, 7, '7', 'A@x', 2.0, 7), (2, OLD_, 8, '8', 'b@x', 2.5, '7'), (3, OLD_, 'seven', X'37', NULL, NULL, NULL)`)
		want := map[string]int{}
		for _, where := range []string{"n = '7'", "code = 7", "code <> 7", "email = 'a@x'", "n = 'seven'", "n = 0", "price = '2'", "price / 4 = 0.5", "bare = 7", "t.n IN ('7', '8')"} {
			want[where] = int(testkit.Exec(f.t, f.db, "SELECT count(*) FROM t WHERE "+where).First().Int(0))
		}
		f.use(rule("t", "archive = true"))
		f.clean(0, nil)
		for where, rows := range want {
			f.t.Log(where)
			f.restore(RestoreRequest{Where: where, DryRun: true}, RestoredTable{Table: "t", Restored: rows})
		}
	})
}

func TestADryRestoreForeseesWhatTheDatabaseRefuses(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec(`CREATE TABLE users (id INTEGER PRIMARY KEY); CREATE TABLE t (id INTEGER PRIMARY KEY, at, name UNIQUE, user INTEGER REFERENCES users, other INTEGER REFERENCES t);
			INSERT INTO users VALUES (1), (2); INSERT INTO t VALUES (1, OLD_, 'taken', 1, NULL), (2, OLD_, 'orphan', 2, NULL), (3, OLD_, NULL, 1, NULL), (4, OLD_, NULL, NULL, 3)`)
		f.use(rule("t", "archive = true"))
		f.clean(1, nil)
		f.exec("DELETE FROM users WHERE id = 2; INSERT INTO t VALUES (9, NEW_, 'taken', 1, NULL)")
		forecast, err := f.file.Restore(f.t.Context(), f.config(), RestoreRequest{DryRun: true})
		testkit.Check(f.t, err)
		mentions(f.t, forecast.Errors, "UNIQUE constraint failed: t.name")
		equal(f.t, "refused batches", len(f.restore(RestoreRequest{}, forecast.Tables...).Errors), len(forecast.Errors))
	})
}

func TestRowsArchivedThroughACascadeBelongToTheirOwnPolicy(t *testing.T) {
	t.Parallel()
	f := local(t)
	f.exec(`CREATE TABLE t (id INTEGER PRIMARY KEY, at); CREATE TABLE c (id INTEGER PRIMARY KEY, t_id INTEGER REFERENCES t ON DELETE CASCADE, at);
		INSERT INTO t VALUES (1, OLD_); INSERT INTO c VALUES (1, 1, OLD_), (2, 1, OLD_)`)
	f.use(rule("t"), rule("c", "archive = true"))
	mentions(t, f.clean(0, nil).Warnings, `not their parents in "t"`)
	mentions(t, f.restore(RestoreRequest{Policies: []string{"c"}}).Errors, "add them again")
	f.exec("INSERT INTO t VALUES (1, NEW_)")
	f.restore(RestoreRequest{Policies: []string{"c"}, Where: "id = 2"}, RestoredTable{Table: "c", Restored: 1})
	f.expect("SELECT id FROM c", "2")
}

func TestASharedChildComesBackWithAnyOfItsParents(t *testing.T) {
	t.Parallel()
	for _, batchSize := range []int{1, 10} {
		f := local(t)
		f.exec(`CREATE TABLE a (id INTEGER PRIMARY KEY); CREATE TABLE t (id INTEGER PRIMARY KEY, at, a_id INTEGER REFERENCES a);
			INSERT INTO a VALUES (1), (2); INSERT INTO t VALUES (1, OLD_, 1), (2, OLD_, 1), (3, OLD_, 2)`)
		f.use(rule("t", "archive = true", `children = [{ table = "a", foreign_key = "id", parent_key = "a_id" }]`))
		f.clean(batchSize, nil)
		f.restore(RestoreRequest{Where: "id = 1"}, RestoredTable{Table: "t", Restored: 1}, RestoredTable{Table: "a", Restored: 1})
		f.expect("SELECT id FROM a UNION ALL SELECT id FROM t", "1 1")
	}
}
