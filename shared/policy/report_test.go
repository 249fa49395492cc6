package policy

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/shared/cleanup"
)

func silentOn(t *testing.T, warnings []string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if all := strings.Join(warnings, "\n"); strings.Contains(all, part) {
			t.Errorf("want no %q in:\n%s", part, all)
		}
	}
}

func TestAReportHasEachTableThatIsReached(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec(`CREATE TABLE t (id INTEGER PRIMARY KEY, at); CREATE TABLE c (id INTEGER PRIMARY KEY, t_id REFERENCES t ON DELETE CASCADE);
			CREATE TABLE d (c_id REFERENCES c ON DELETE CASCADE); CREATE TABLE v (t_id REFERENCES t ON DELETE SET NULL);
			INSERT INTO t VALUES (1, OLD_), (2, OLD_), (3, NEW_); INSERT INTO c VALUES (1, 1), (2, 3); INSERT INTO d VALUES (1), (1), (1), (2)`)
		f.use(rule("t"))
		for _, dryRun := range []bool{true, false} {
			result := f.run(cleanup.Request{DryRun: dryRun, BatchSize: 1})
			equal(f.t, "tables", result.Reports[0].Tables, []cleanup.TableReport{
				{Table: "t", Action: cleanup.Deleted, Rows: 2, Total: new(int64(3))}, {Table: "c", Action: cleanup.Deleted, Rows: 1, Total: new(int64(2))},
				{Table: "d", Action: cleanup.Deleted, Rows: 3, Total: new(int64(4))}, {Table: "v", Action: cleanup.Unlinked},
			})
			equal(f.t, "cutoff", result.Reports[0].Cutoff.Unix(), cutoffUnix)
			equal(f.t, "rule", result.Reports[0].Rule, "rows older than 30 days, so from before 2025-05-02 12:00:00 UTC")
			silentOn(f.t, result.Warnings, "every row")
		}
	})
}

func TestTakingEveryRowDrawsAWarning(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec("CREATE TABLE t (at, kind)")
		for _, request := range []cleanup.Request{{DryRun: true}, {}, {DueOnly: true}} {
			f.exec("DELETE FROM t; INSERT INTO t VALUES (OLD_, 'security'), (NEW_, 'login')")
			f.clock.Advance(2 * time.Hour)
			f.use(rule("t", `keep = "6m"`))
			mentions(f.t, f.run(request).Warnings, `takes every row of "t", all 2`, "keep is 6 minutes")
		}
		f.exec("INSERT INTO t VALUES (OLD_, 'security'), (OLD_, 'login'), (NEW_, 'login')")
		f.use(rule("t", `where = "kind IS NOT 'securty'"`))
		mentions(f.t, f.run(cleanup.Request{DryRun: true}).Warnings, "where is true of every row")
		f.use(rule("t", `where = "kind IS NOT 'security'"`))
		silentOn(f.t, f.clean(0, counts{rowsDeleted: 1}).Warnings, "every row")
	})
}

func TestPoliciesThatOverlapAreNamed(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec(`CREATE TABLE t (id INTEGER PRIMARY KEY, at, kind); CREATE TABLE c (t_id REFERENCES t ON DELETE CASCADE, at);
			INSERT INTO t VALUES (1, OLD_, 'a'), (2, OLD_, 'b'), (3, NEW_, 'a'); INSERT INTO c VALUES (1, NEW_), (1, OLD_)`)
		other := func(more ...string) string { return rule("other", append(more, `table = "t"`)...) }
		for policies, want := range map[string]string{
			rule("t") + other(`where = "kind = 'a'"`, `keep = "10y"`):     `t: it deletes 1 row of "t" that the policy "other" would keep`,
			rule("t") + other(`keep = "forever"`):                         `t: it deletes 2 rows of "t" that the policy "other" would keep`,
			rule("t") + other("archive = true"):                           `t: it deletes 2 rows of "t" that the policy "other" would archive`,
			rule("t") + rule("c"):                                         `t: it deletes 1 row of "c" that the policy "c" would keep`,
			rule("t", `where = "kind = 'b'"`) + other(`where = "id = 1"`): "",
		} {
			f.use(policies)
			if warnings := f.run(cleanup.Request{DryRun: true}).Warnings; want == "" {
				silentOn(f.t, warnings, "that the policy")
			} else {
				mentions(f.t, warnings, want)
			}
		}
	})
}

func TestAFullTextIndexIsNotLeftCorrupt(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec(`CREATE TABLE t (id INTEGER PRIMARY KEY, at); CREATE TABLE "my notes" (n INTEGER PRIMARY KEY, t_id REFERENCES t ON DELETE CASCADE, at, body, ip);
			CREATE VIRTUAL TABLE search USING FTS5 (body, tokenize = 'porter ascii', content = "my notes", content_rowid='n');
			CREATE TRIGGER fill AFTER INSERT ON "my notes" BEGIN INSERT INTO search (rowid, body) VALUES (new.n, new.body); END;
			INSERT INTO t VALUES (1, OLD_), (2, NEW_); INSERT INTO "my notes" VALUES (1, 1, NEW_, 'word', 1), (2, 2, OLD_, 'word', 1), (3, 2, NEW_, 'word', 1)`)
		notes := func(more string) string { return rule("notes", `table = "my notes"`, more) }
		f.use(notes(`blank = ["ip"]`))
		f.clean(0, counts{rowsBlanked: 1})
		for _, policy := range []string{rule("t"), notes(`blank = ["body"]`)} {
			f.use(policy)
			errs := f.try(cleanup.Request{DryRun: true}).Errors
			mentions(f.t, errs, `the full-text index "search"`)
			_, trigger, _ := strings.Cut(errs[0], "add one with: ")
			f.exec(trigger)
			f.clean(0, nil)
			f.exec("INSERT INTO search (search, rank) VALUES ('integrity-check', 1)")
		}
		f.expect("SELECT rowid FROM search WHERE search MATCH 'word'", "3")

		f.exec("CREATE VIEW texts AS SELECT id, at AS body FROM t; CREATE VIRTUAL TABLE seen USING fts5 (body, content = texts, content_rowid = id)")
		f.use(rule("t"))
		mentions(f.t, f.try(cleanup.Request{}).Errors, `the full-text index "seen"`)
	})
}

func TestADryRunFindsWhatSQLiteCannotDo(t *testing.T) {
	const forge = "PRAGMA writable_schema = ON; %s; PRAGMA writable_schema = RESET"
	for script, want := range map[string]string{
		"CREATE TRIGGER gone AFTER DELETE ON t BEGIN DELETE FROM search WHERE docid = old.id; END;" + fmt.Sprintf(forge,
			"INSERT INTO sqlite_master VALUES ('table', 'search', 'search', 0, 'CREATE VIRTUAL TABLE search USING other_fts(name)')"): "no such module: other_fts",
		"CREATE INDEX i ON t (name COLLATE NOCASE);" + fmt.Sprintf(forge,
			"UPDATE sqlite_master SET sql = replace(sql, 'NOCASE', 'LOCALIZED') WHERE name = 'i'"): "no such collation sequence: LOCALIZED",
		"CREATE TRIGGER gone AFTER DELETE ON t BEGIN SELECT notify(old.id); END": "no such function: notify",
		"CREATE TRIGGER gone AFTER DELETE ON c BEGIN DELETE FROM dropped; END":   "no such table: main.dropped",
		"CREATE TABLE loose (name REFERENCES t (name))":                          "foreign key mismatch",
	} {
		f := local(t)
		f.exec("CREATE TABLE t (id INTEGER PRIMARY KEY, at, name); CREATE TABLE c (t_id REFERENCES t ON DELETE CASCADE); INSERT INTO t VALUES (1, OLD_, 'a')")
		f.exec(script)
		f.use(rule("t"))
		for _, dryRun := range []bool{true, false} {
			mentions(t, f.try(cleanup.Request{DryRun: dryRun}).Errors, "SQLite cannot change rows of", want)
		}
	}
	everywhere(t, func(f *fixture) {
		f.exec(`CREATE TABLE t (id INTEGER PRIMARY KEY, at); CREATE TABLE c (t_id NOT NULL REFERENCES t ON DELETE SET NULL);
			CREATE TRIGGER hold BEFORE DELETE ON t WHEN old.id = 7 BEGIN SELECT RAISE(ABORT, 'no'); END; INSERT INTO t VALUES (1, OLD_), (2, OLD_); INSERT INTO c VALUES (1)`)
		f.use(rule("t"))
		mentions(f.t, f.run(cleanup.Request{DryRun: true}).Warnings, `the trigger "hold" can refuse a row`)
		f.clean(0, counts{rowsDeleted: 1, referencedKept: 1})
		f.exec("CREATE TRIGGER gone AFTER DELETE ON t BEGIN DELETE FROM dropped; END")
		mentions(f.t, f.try(cleanup.Request{DryRun: true}).Errors, "no such table: main.dropped")
	})
}

func TestFreeSpaceIsGivenBackOrReported(t *testing.T) {
	for _, mode := range []string{"NONE", "INCREMENTAL"} {
		f := newFixture(t, openFile(t, "auto_vacuum = "+mode))
		f.exec("CREATE TABLE t (at, body);" + series("600") + "INSERT INTO t SELECT iif(i = 1, NEW_, OLD_), zeroblob(8000) FROM n")
		f.use(rule("t"))
		report := f.clean(0, counts{rowsDeleted: 599}).Reports[0]
		size := testkit.Int(t, f.db, "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size")
		equal(t, mode+": shrunk, free, small", []bool{report.ShrunkBytes > 4e6, report.FreeBytes > 4e6, size < 1e5}, []bool{mode != "NONE", mode == "NONE", mode != "NONE"})
	}
}

func TestAnUpdateTriggerMustFireForTheBlankedColumn(t *testing.T) {
	t.Parallel()
	for head, fires := range map[string]bool{
		"UPDATE OF title ON t":                        false,
		"UPDATE ON t WHEN old.title IS NOT new.title": false,
		"UPDATE ON t WHEN old.body != new.body":       false,
		"UPDATE OF title, [body] ON t":                true,
		"UPDATE ON t WHEN old.body IS NOT new.body":   true,
		"UPDATE ON t WHEN old.id > 0":                 true,
	} {
		f := local(t)
		f.exec(`CREATE TABLE t (id INTEGER PRIMARY KEY, at, title, body); CREATE VIRTUAL TABLE search USING fts5 (title, body, content = t, content_rowid = id);
			CREATE TRIGGER follow AFTER ` + head + ` BEGIN INSERT INTO search (search, rowid, title, body) VALUES ('delete', old.id, old.title, old.body);
				INSERT INTO search (rowid, title, body) VALUES (new.id, new.title, new.body); END;
			INSERT INTO t VALUES (1, OLD_, 'a', 'secret'); INSERT INTO search (search) VALUES ('rebuild')`)
		f.use(rule("t", `blank = ["body"]`))
		if fires {
			f.clean(0, counts{rowsBlanked: 1})
		} else {
			mentions(t, f.try(cleanup.Request{}).Errors, `the trigger "follow" would not take the old text out`)
		}
		f.exec("INSERT INTO search (search, rank) VALUES ('integrity-check', 1)")
	}
}

func TestATriggerThatComesTooLateToReadTheOldTextIsRefused(t *testing.T) {
	t.Parallel()
	for when, works := range map[string]bool{"AFTER": false, "BEFORE": true} {
		f := local(t)
		f.exec(`CREATE TABLE t (id INTEGER PRIMARY KEY, at, body); CREATE VIRTUAL TABLE search USING fts5 (body, content = t, content_rowid = id);
			CREATE TRIGGER follow ` + when + ` DELETE ON t BEGIN DELETE FROM search WHERE rowid = old.id; END;
			INSERT INTO t VALUES (1, OLD_, 'secret'); INSERT INTO search (search) VALUES ('rebuild')`)
		f.use(rule("t"))
		equal(t, when, len(f.try(cleanup.Request{}).Errors) == 0, works)
		f.exec("INSERT INTO search (search, rank) VALUES ('integrity-check', 1)")
	}
}

func TestRowsAddedDuringARunDoNotMakeItTakeEveryRow(t *testing.T) {
	t.Parallel()
	f := local(t)
	f.exec("CREATE TABLE t (id INTEGER PRIMARY KEY); INSERT INTO t VALUES (1), (2), (3)")
	f.use("[[policy]]\nname = 't'\ntable = 't'\nmax_rows = 1\n")
	added := false
	f.hooks.Before = func(call testkit.Call) error {
		if !added && len(call.Statements) > 0 && strings.Contains(call.Statements[0].SQL, " OFFSET ") {
			added = true
			f.exec("INSERT INTO t VALUES (4), (5)")
		}
		return nil
	}
	result := f.run(cleanup.Request{})
	silentOn(t, result.Warnings, "every row")
	equal(t, "tables", result.Reports[0].Tables, []cleanup.TableReport{{Table: "t", Action: cleanup.Deleted, Rows: 4, Total: new(int64(4))}})
}

func TestADryRunSaysWhenAWhereReadsWhatAnEarlierPolicyChanges(t *testing.T) {
	t.Parallel()
	f := local(t)
	f.exec("CREATE TABLE t (id INTEGER PRIMARY KEY, at); CREATE TABLE u (t_id INTEGER REFERENCES t ON DELETE SET NULL, at)")
	for where, warns := range map[string]bool{"t_id IS NULL": true, "NOT EXISTS (SELECT 1 FROM t)": true, "at > 0": false} {
		f.use(rule("t"), rule("u", `where = "`+where+`"`))
		equal(t, where, strings.Contains(strings.Join(f.run(cleanup.Request{DryRun: true}).Warnings, ""), `which the policy "t" changes first`), warns)
	}
}
