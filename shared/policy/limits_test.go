package policy

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/shared/cleanup"
)

// The judge is the DELETE that one would write by hand.
func TestRanksAgreeWithAWindowFunction(t *testing.T) {
	everywhere(t, func(f *fixture) {
		random := rand.New(rand.NewPCG(3, 4))
		for _, c := range []struct{ settings, per, goes string }{
			{"keep_newest = 20\nper = 'u'", "u", "old AND place > 20"},
			{"keep_newest = 3\nper = ['u', 'v']", "u, v", "old AND place > 3"},
			{"keep_newest = 500", "1", "old AND place > 500"},
			{"max_rows = 15\nper = 'u'", "u", "old OR place > 15"},
			{"max_rows = 40\nkeep_newest = 30\nper = 'u'", "u", "place > 40 OR old AND place > 30"},
			{"no age\nkeep_newest = 7\nper = 'u'", "u", "place > 7"},
			{"no age\nmax_rows = 100", "1", "place > 100"},
		} {
			for _, shape := range []string{"", "WITHOUT ROWID"} {
				var rows []string
				for id := range 700 {
					rows = append(rows, fmt.Sprintf("(%d, %s + %d, %s, %d, %d)", id, []string{"OLD_", "OLD_", "OLD_", "NEW_", "NULL"}[random.IntN(5)], random.IntN(9),
						[]string{"1", "2", "'a b;'", "NULL", "1.5", "X'00'"}[random.IntN(6)], random.IntN(3), random.IntN(10)))
				}
				f.exec("DROP TABLE IF EXISTS t; DROP TABLE IF EXISTS want; CREATE TABLE t (id INTEGER PRIMARY KEY, at, u, v, w) " + shape + "; INSERT INTO t VALUES " + strings.Join(rows, ", ") +
					"; CREATE TABLE want AS SELECT id FROM t EXCEPT SELECT id FROM (SELECT id, at < NEW_ AS old, row_number() OVER (PARTITION BY " + c.per +
					" ORDER BY at DESC, id DESC) AS place FROM t WHERE w > 0 AND at IS NOT NULL) WHERE " + c.goes)
				settings, ageless := strings.CutPrefix(c.settings, "no age\n")
				policy := rule("t", `where = "w > 0"`) + settings + "\n"
				if ageless {
					policy = without(policy, "keep")
				}
				// The dry run of the second policy works the first one's ranks out in SQL.
				f.use(policy, rule("later", `table = "t"`, `where = "id % 7 = 0 AND id NOT IN want"`))
				if total(f.clean(150, nil).Record)[rowsDeleted] == 0 {
					f.t.Errorf("%q deletes nothing", c.settings)
				}
				f.expect("SELECT id FROM (SELECT id FROM t UNION ALL SELECT id FROM want) GROUP BY id HAVING count(*) = 1", "")
			}
		}
	})
}

func TestRanksOfTextTimesAndOfNone(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec(`CREATE TABLE t (id INTEGER PRIMARY KEY, at); CREATE TABLE plain (v);
			INSERT INTO t VALUES (1, '2020-01-01T10:00:00.002Z'), (2, '2020-01-01T12:00:00+05:00'), (3, '2020-01-01 10:00:00.001'), (4, 'never');
			INSERT INTO plain VALUES ('a'), ('b'), ('c')`)
		f.use(rule("t", `time_format = "iso8601"`)+"keep_newest = 1\n", without(rule("plain", "max_rows = 2"), "keep", "time_column", "time_format"))
		f.clean(0, counts{rowsDeleted: 3, unreadableKept: 1})
		f.expect("SELECT id FROM t UNION ALL SELECT v FROM plain", "1 4 b c")
		mentions(f.t, f.try(cleanup.Request{Keep: cleanup.Keep{"plain": cleanup.Day}}).Errors, "it has no time_column")
	})
}

func TestARankedRowThatChangesBeforeItsBatchStays(t *testing.T) {
	f := local(t)
	f.exec("CREATE TABLE t (id INTEGER PRIMARY KEY, at, u); INSERT INTO t VALUES (1, OLD_, 1), (2, OLD_, 1), (4, NEW_, 1)")
	f.use(without(rule("t", "max_rows = 1", "per = 'u'"), "keep"))
	f.once(`DELETE FROM "t"`, func() { f.exec("UPDATE t SET at = NEW_ + 1 WHERE id = 2; INSERT INTO t VALUES (3, OLD_, 2)") })
	f.run(cleanup.Request{})
	f.expect("SELECT id FROM t", "2 3 4")
}

func TestRowsThatNothingRefersTo(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec(`CREATE TABLE t (id INTEGER PRIMARY KEY, at, code TEXT UNIQUE); CREATE TABLE states (t_id INTEGER REFERENCES t ON DELETE CASCADE, at);
			CREATE TABLE loose (code TEXT, kind); CREATE TABLE own (t_id REFERENCES t); CREATE TABLE alone (at);
			INSERT INTO t VALUES (1, OLD_, 'a'), (2, OLD_, 'b'), (3, OLD_, 'c'), (4, NEW_, 'd'), (5, OLD_, NULL), (6, OLD_, 'f');
			INSERT INTO states VALUES (1, NEW_), (NULL, NEW_), (6, OLD_); INSERT INTO loose VALUES ('b', 't'), ('c', 'other'); INSERT INTO own VALUES (3)`)
		policy := rule("t", "unreferenced = true", `children = [{ table = "own", foreign_key = "t_id" }]`,
			`referenced_by = [{ table = "loose", foreign_key = "code", parent_key = "code", where = "kind = 't'" }]`)
		f.use(rule("states"), policy)
		f.clean(1, counts{rowsDeleted: 4, childRowsDeleted: 1})
		f.expect("SELECT id FROM t ORDER BY 1", "1 2 4")
		f.use(without(policy, "keep", "time_column", "time_format"))
		f.clean(0, counts{rowsDeleted: 1})
		f.expect("SELECT id FROM t UNION ALL SELECT count(*) FROM states", "1 2 2")
		f.use(rule("alone", "unreferenced = true"))
		mentions(f.t, f.try(cleanup.Request{}).Errors, "so every row would go")
	})
}

func TestBlanking(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec(`CREATE TABLE t (id INTEGER PRIMARY KEY, at, ip, name TEXT NOT NULL, email UNIQUE, key); CREATE TABLE c (t_id REFERENCES t ON DELETE CASCADE);
			INSERT INTO t VALUES (1, OLD_, 'x', 'a', 'a@', 'up/1'), (2, NEW_, 'x', 'b', 'b@', 'up/2'), (3, OLD_, NULL, '-', NULL, NULL), (4, OLD_, NULL, 'd', NULL, 'up/2');
			INSERT INTO c VALUES (1)`)
		f.put("up/1", "up/2")
		f.use(rule("t", inBucket, `blank = { ip = false, name = "-", email = false, key = false }`))
		f.clean(1, counts{rowsBlanked: 2, cleanup.ObjectsDeleted: 1})
		f.clean(0, counts{})
		f.expect("SELECT id || quote(ip) || name || quote(email) FROM t UNION ALL SELECT t_id FROM c", "1NULL-NULL 2'x'b'b@' 3NULL-NULL 4NULL-NULL 1")
		f.expectObjects("up/2")
		for setting, want := range map[string]string{
			`blank = "name"`: "cannot be NULL", `blank = ["id"]`: "is a key", `blank = { email = "" }`: "is unique", `blank = ["iq"]`: `did you mean "i`,
			"blank = ['ip']\n" + inBucket: "would still name its object",
		} {
			f.use(rule("t", setting))
			mentions(f.t, f.try(cleanup.Request{}).Errors, want)
		}
	})
}

func TestAChildOfSeveralKindsOfParent(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec(`CREATE TABLE t (id INTEGER PRIMARY KEY, at, uid, thread); CREATE TABLE files (record_type, record_id); CREATE TABLE tags (uid); CREATE TABLE posts (thread);
			INSERT INTO t VALUES (1, OLD_, 'u1', 'a'), (2, NEW_, 'u2', 'b'), (3, OLD_, 'u3', 'a'), (4, OLD_, 'u4', 'b');
			INSERT INTO files VALUES ('T', 1), ('User', 1), ('T', 2); INSERT INTO tags VALUES ('u1'), ('u2'), (1); INSERT INTO posts VALUES ('a'), ('b')`)
		f.use(rule("t", `children = [{ table = "files", foreign_key = "record_id" }]`))
		mentions(f.t, f.try(cleanup.Request{}).Errors, "several kinds of parent (record_type is 'T' or 'User')")
		f.use(rule("t", `children = [{ table = "files", foreign_key = "record_id", where = "recordtype = 'T'" }]`))
		mentions(f.t, f.try(cleanup.Request{}).Errors, `did you mean "record_type"?`)
		f.use(rule("t", `children = [{ table = "files", foreign_key = "record_id", where = "files.record_type = 'T'" },
			{ table = "tags", foreign_key = "uid", parent_key = "uid" }, { table = "posts", foreign_key = "thread", parent_key = "thread" }]`))
		f.clean(1, counts{rowsDeleted: 3, childRowsDeleted: 3})
		f.expect("SELECT record_type || record_id FROM files UNION ALL SELECT uid FROM tags UNION ALL SELECT thread FROM posts", "User1 T2 u2 1 b")
	})
}

// countBatches returns how many batches delete from t.
func (f *fixture) countBatches(do func()) (batches int) {
	f.hooks.Before = func(call testkit.Call) error {
		if sends(call, `DELETE FROM "t"`) {
			batches++
		}
		return nil
	}
	do()
	f.hooks.Before = nil
	return batches
}

// chain makes a table of 3,000 rows that each refer to the one before, or after. Those up to old have expired.
func (f *fixture) chain(action, shape string, step, old int) {
	f.exec(fmt.Sprintf("PRAGMA defer_foreign_keys = ON; CREATE TABLE t (id INTEGER PRIMARY KEY, at, other INTEGER REFERENCES t ON DELETE %s) %s; CREATE INDEX t_other ON t (other);"+
		series("3000")+"INSERT INTO t SELECT i, iif(i <= %d, OLD_, NEW_), nullif(nullif(i + %d, 0), 3001) FROM n", action, shape, old, step))
}

func TestAnExpiredChainGoesInBatches(t *testing.T) {
	everywhere(t, func(f *fixture) {
		for _, c := range []struct {
			action, shape string
			step          int
		}{{"NO ACTION", "", -1}, {"NO ACTION", "WITHOUT ROWID", 1}, {"CASCADE", "", -1}, {"RESTRICT", "", 1}} {
			f.chain(c.action, c.shape, c.step, 3000)
			// A recent row holds one near the chain's far end, and with it the four beyond.
			f.exec(fmt.Sprintf("INSERT INTO t VALUES (9999, NEW_, %d)", map[int]int{-1: 5, 1: 2996}[c.step]))
			f.use(rule("t", "archive = true"))
			if n := f.countBatches(func() { f.clean(0, counts{rowsDeleted: 2995, rowsArchived: 2995, referencedKept: 5}) }); n > 300 {
				f.t.Errorf("%+v took %d batches", c, n)
			}
			f.expect("SELECT count(*) || ' ' || count(other) FROM t", "6 5")
			f.expect(`SELECT "table" FROM pragma_foreign_key_check`, "")
			f.exec("UPDATE t SET other = NULL; DROP TABLE t")
		}
	})
}

func TestReferencesCanBeCleared(t *testing.T) {
	everywhere(t, func(f *fixture) {
		for _, action := range []string{"NO ACTION", "RESTRICT", "CASCADE"} {
			f.chain(action, "", -1, 2500)
			f.exec("CREATE TABLE c (t_id REFERENCES t, fixed NOT NULL); INSERT INTO c VALUES (7, 1), (2600, 1)")
			f.use(rule("t"))
			mentions(f.t, f.clean(0, counts{referencedKept: 2500}).Warnings, "clear_references")
			f.use(rule("t", `clear_references = [{ table = "c", foreign_key = "fixed" }]`))
			mentions(f.t, f.try(cleanup.Request{}).Errors, "cannot be NULL")
			f.use(rule("t", `clear_references = [{ table = "t", foreign_key = "other" }, { table = "c", foreign_key = "t_id" }]`))
			f.clean(0, counts{rowsDeleted: 2500})
			f.expect("SELECT min(id) || ' ' || count(other) FROM t UNION ALL SELECT quote(t_id) FROM c", "2501 499 NULL 2600")
			f.exec("DROP TABLE c; UPDATE t SET other = NULL; DROP TABLE t")
		}
	})
}

func TestBatchesGrowWhenMostOfTheirTimeIsFixed(t *testing.T) {
	const setup, perRow = 600 * time.Millisecond, 5 * time.Microsecond
	p, random := newPacer(cleanup.MaxBatchSize), rand.New(rand.NewPCG(1, 1))
	p.setup = setup
	noisy := func() time.Duration { return setup*9/10 + time.Duration(random.Int64N(int64(setup/2))) }
	batches := 0
	for left := 200_000; left > 0; batches++ {
		rows := min(p.batch, p.span)
		p.wrote(int64(rows), noisy()+time.Duration(rows)*perRow)
		p.passed(int64(rows), noisy())
		left -= rows
	}
	if batches > 12 {
		t.Errorf("200,000 rows took %d batches", batches)
	}
}
