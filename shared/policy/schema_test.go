package policy

import (
	"strings"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

func TestOneWrongPolicyStopsThemAll(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec(`CREATE TABLE good (at); INSERT INTO good VALUES (OLD_);
			CREATE TABLE users (id INTEGER PRIMARY KEY);
			CREATE TABLE exports (id INTEGER PRIMARY KEY, at, status, key); INSERT INTO exports VALUES (1, OLD_, 'done', NULL);
			CREATE TABLE lines (export_id, user_id REFERENCES users);
			CREATE TABLE hidden (rowid, _rowid_, oid, at);
			CREATE VIEW seen AS SELECT * FROM exports`)
		for setting, want := range map[string]string{
			`table = "exprots"`:                                         `the database has no table "exprots"; did you mean "exports"?`,
			`table = "seen"`:                                            `"seen" is a view`,
			`table = "sqlite_master"`:                                   `the database has no table`,
			`table = "hidden"`:                                          `the rows of "hidden" cannot be told apart`,
			`time_column = "att"`:                                       `the table "exports" has no column "att"; did you mean "at"?`,
			`where = "stauts = 'done'"`:                                 `where (in which text goes in 'single quotes') names no column "stauts"; did you mean "status"?`,
			`where = '"stauts" <> 1'`:                                   `where (in which text goes in 'single quotes') names no column "stauts"; did you mean "status"?`,
			`where = "id IN (SELECT 1 FROM line)"`:                      `the database has no table "line"; did you mean "lines"?`,
			`where = "status = "`:                                       `the database refused where`,
			`where = "1, 1"`:                                            `the database refused where`,
			`where = "max(id) > 0"`:                                     `the database refused where`,
			`where = "1 UNION SELECT 1"`:                                `the database refused where`,
			strings.Replace(inBucket, "key", "kye", 1):                  `the table "exports" has no column "kye"; did you mean "key"?`,
			`children = [{ table = "lines", foreign_key = "export" }]`:  `the table "lines" has no column "export"; did you mean "export_id"?`,
			`children = [{ table = "lines", foreign_key = "user_id" }]`: `the schema says that this foreign_key refers to "users"`,
			`children = [{ table = "exports", foreign_key = "id" }]`:    `"exports" cannot be its own child`,
			`children = [{ table = "lines", foreign_key = ["export_id", "user_id"] }]`: `foreign_key needs one column for each`,
		} {
			f.use(rule("good"), rule("exports", setting))
			result := f.try(cleanup.Request{Jobs: []string{"good"}})
			mentions(f.t, result.Errors, "p.toml:9: "+want)
		}
		f.expect("SELECT count(*) FROM good, exports", "1")
		f.expect("SELECT name FROM sqlite_master WHERE name LIKE '%tidemark%'", "")
	})
}

func TestAdviceNamesIndexesThatWork(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec(`CREATE TABLE t (id INTEGER PRIMARY KEY, at TEXT COLLATE NOCASE, key); CREATE INDEX t_at ON t (at); CREATE INDEX part ON t (key) WHERE id > 5;
			CREATE TABLE "c d" (t_id INTEGER REFERENCES t ON DELETE CASCADE)`)
		f.use(rule("t", inBucket, `time_format = "iso8601"`))
		warnings := f.clean(0, counts{}).Warnings
		equal(f.t, "warnings", len(warnings), 3)
		for _, warning := range warnings {
			_, statement, _ := strings.Cut(warning, "add it with: ")
			f.exec(statement)
		}
		equal(f.t, "warnings after following them", f.clean(0, counts{}).Warnings, nil)
	})
}

func TestWhereOnlyNarrows(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec(`CREATE TABLE t (id INTEGER PRIMARY KEY, at, status); CREATE TABLE pins (t_id);
			INSERT INTO t VALUES (1, OLD_, 'a;b)?'), (2, NEW_, 'x'), (3, OLD_, 'x'), (4, OLD_, NULL), (5, OLD_, 'x'), (6, NULL, 'other');
			INSERT INTO pins VALUES (5)`)
		f.use(rule("t", `where = """status = 'a;b)?' -- a comment (
			OR "status" = 'x' AND NOT EXISTS (SELECT 1 FROM pins WHERE t_id = t.id) -- and another"""`))
		f.clean(1, counts{rowsDeleted: 2})
		f.expect("SELECT id FROM t", "2 4 5 6")
	})
}

func TestOddTables(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec(`CREATE TABLE "or""der?; $'s" ("a b" TEXT COLLATE NOCASE, "select" BLOB, "é$@" DATE, key, PRIMARY KEY ("a b" COLLATE BINARY DESC, "select")) WITHOUT ROWID;
			INSERT INTO "or""der?; $'s" VALUES ('a', X'00', '2020-01-01', 'up/1'), ('A', X'00', '2025-06-01', 'up/2'), ('a', 1.5, '2020-01-01', NULL),
				(CAST(X'ff' AS TEXT), -9e999, '2020-01-01', NULL), ('', '', '2020-01-01', NULL), ('b', 9223372036854775807, '2020-01-01', NULL), ('c', 0.1, '2025-06-01', NULL);
			CREATE TABLE nulls (id TEXT PRIMARY KEY, at INTEGER AS (raw + 0), raw); INSERT INTO nulls (id, raw) VALUES (NULL, OLD_), (NULL, NEW_), (NULL, OLD_);
			CREATE TABLE stamps (at INTEGER PRIMARY KEY) STRICT; INSERT INTO stamps VALUES (OLD_), (OLD_ + 1), (NEW_);
			CREATE TABLE k1 (rowid, x, y TEXT); INSERT INTO k1 VALUES (1, 1.5, 'a'), (1, 0.1, 'c')`)
		f.put("up/1", "up/2")
		f.use(rule("odd", `table = '''OR"DER?; $'S'''`, `time_column = "é$@"`, `time_format = "iso8601"`, inBucket, "archive = true",
			`children = [{ table = "k1", foreign_key = ["y", "x"] }]`), rule("nulls", "archive = true"), rule("stamps"))
		f.clean(1, counts{rowsDeleted: 9, childRowsDeleted: 1, rowsArchived: 8, cleanup.ObjectsDeleted: 1})
		f.expect(`SELECT "a b" FROM "or""der?; $'s" ORDER BY 1`, "A c")
		f.expect("SELECT y FROM k1", "c")
		f.expect("SELECT at FROM nulls UNION ALL SELECT at FROM stamps", "1748000000 1748000000")
		f.expectObjects("up/2")
	})
}

func TestEveryShapeOfWalkVisitsEachRowOnce(t *testing.T) {
	everywhere(t, func(f *fixture) {
		for _, shape := range []string{
			"(a, b, at)", "(a, b, at); CREATE INDEX i ON t (at)", "(a, b, at); CREATE INDEX i ON t (at DESC, b)",
			"(a, b, at, PRIMARY KEY (b, a)) WITHOUT ROWID", "(a, b, at, PRIMARY KEY (b DESC, a)) WITHOUT ROWID; CREATE INDEX i ON t (at)",
		} {
			// Most rows share one time, and every third is left out by where.
			f.exec("DROP TABLE IF EXISTS t; CREATE TABLE t " + shape + ";" + series("1800") +
				"INSERT INTO t SELECT i, 'k' || (i % 3), CASE WHEN i <= 900 THEN OLD_ WHEN i <= 1200 THEN OLD_ + i / 7.0 WHEN i <= 1650 THEN NULL ELSE NEW_ END FROM n")
			f.use(rule("t", `where = "b <> 'k0'"`))
			f.clean(170, counts{rowsDeleted: 800, nullKept: 300})
			f.expect("SELECT count(*) FROM t", "1000")
		}
	})
}

// A scan in each window would make a run quadratic.
func TestWindowsSeek(t *testing.T) {
	f := local(t)
	f.exec(`CREATE TABLE t (status, at DATETIME); CREATE INDEX t_status ON t (status); CREATE INDEX t_at ON t (at);` +
		series("900") + "INSERT INTO t SELECT 'done', date('2020-01-01', max(i, 600) || ' days') FROM n")
	f.use(rule("t", `time_format = "iso8601"`, `where = "status = 'done'"`))
	var steps []string
	f.hooks.Before = func(call testkit.Call) error {
		for _, s := range call.Statements {
			if strings.Contains(s.SQL, `FROM "t" WHERE ?`) || strings.Contains(s.SQL, "_tidemark_end") {
				rows, err := database.Query(t.Context(), f.db, database.Stmt("EXPLAIN QUERY PLAN ?", s))
				testkit.Check(t, err)
				for _, row := range rows {
					steps = append(steps, row.Text(3))
				}
			}
		}
		return nil
	}
	f.run(cleanup.Request{BatchSize: 100})
	mentions(t, steps, "t_at (at=? AND rowid>? AND rowid<?)", "t_at (at>? AND at<?)")
	for _, step := range steps {
		if step == "SCAN t" || strings.HasPrefix(step, "SCAN t ") || strings.Contains(step, "t_status") || strings.Contains(step, "ORDER BY") {
			t.Fatalf("a window needs %s", step)
		}
	}
}
