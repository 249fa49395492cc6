package policy

import (
	"strconv"
	"testing"

	"tidemark/shared/cleanup"
)

func TestChildrenAndForeignKeys(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec(`CREATE TABLE orders (id INTEGER PRIMARY KEY, at, code TEXT UNIQUE);
			CREATE TABLE items (id INTEGER PRIMARY KEY, order_id REFERENCES orders ON DELETE CASCADE);
			CREATE TABLE parcels (order_code TEXT REFERENCES orders (code), item_id REFERENCES items);
			CREATE TABLE notes (id INTEGER PRIMARY KEY, order_id);
			CREATE TABLE marks (note_id REFERENCES notes ON DELETE RESTRICT);
			CREATE TABLE visits (order_id REFERENCES orders ON DELETE SET NULL, item_id DEFAULT 40 REFERENCES items ON DELETE SET DEFAULT);
			CREATE TABLE invoices (order_id REFERENCES orders);
			CREATE TABLE refunds (item_id REFERENCES items);
			INSERT INTO orders VALUES (1, OLD_, 'a'), (2, OLD_, 'b'), (3, OLD_, 'c'), (4, NEW_, 'd');
			INSERT INTO items VALUES (10, 1), (11, 1), (20, 2), (30, 3), (40, 4);
			INSERT INTO parcels VALUES ('a', 10), ('d', 40);
			INSERT INTO notes VALUES (1, 1), (2, 2), (4, 4);
			INSERT INTO marks VALUES (1), (4);
			INSERT INTO visits VALUES (1, 10), (2, 20);
			INSERT INTO invoices VALUES (2);
			INSERT INTO refunds VALUES (30)`)
		f.use(rule("orders", `children = [{ table = "parcels", foreign_key = "order_code" },
			{ table = "notes", foreign_key = "order_id", children = [{ table = "marks", foreign_key = "note_id" }] }]`))
		result := f.clean(0, counts{rowsDeleted: 1, childRowsDeleted: 5, referencedKept: 2})
		mentions(f.t, result.Warnings, `"invoices" ("order_id")`, `"refunds" ("item_id")`)
		f.expect("SELECT id FROM orders ORDER BY id", "2 3 4")
		f.expect("SELECT id FROM items", "20 30 40")
		f.expect("SELECT order_code FROM parcels UNION ALL SELECT id FROM notes UNION ALL SELECT note_id FROM marks", "d 2 4 4")
		f.expect("SELECT quote(order_id) || '/' || item_id FROM visits", "NULL/40 2/20")
		f.expect(`SELECT "table" FROM pragma_foreign_key_check`, "")
		f.expect("SELECT count(*) FROM _tidemark_batch", "0")
	})
}

func TestWhereMayDependOnTheChildren(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec(`CREATE TABLE t (id INTEGER PRIMARY KEY, at); CREATE TABLE c (t_id, done);
			INSERT INTO t VALUES (1, OLD_), (2, OLD_); INSERT INTO c VALUES (1, 1), (1, 0), (2, 0)`)
		f.use(rule("t", `where = "EXISTS (SELECT 1 FROM c WHERE t_id = t.id AND done)"`, `children = [{ table = "c", foreign_key = "t_id" }]`))
		f.clean(0, counts{rowsDeleted: 1, childRowsDeleted: 2})
		f.expect("SELECT id FROM t UNION ALL SELECT t_id FROM c", "2 2")
	})
}

func TestChildrenMatchAsAForeignKeyWould(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec(`CREATE TABLE t (id TEXT PRIMARY KEY, at); CREATE TABLE numbers (t_id INTEGER); CREATE TABLE names (t_id TEXT COLLATE NOCASE);
			INSERT INTO t VALUES ('01', OLD_), ('1', NEW_), ('2', OLD_), ('a', OLD_), ('A', NEW_);
			INSERT INTO numbers VALUES (1), (2); INSERT INTO names VALUES ('a'), ('A')`)
		f.use(rule("t", `children = [{ table = "numbers", foreign_key = "t_id" }, { table = "names", foreign_key = "t_id" }]`))
		f.clean(0, counts{rowsDeleted: 3, childRowsDeleted: 2})
		f.expect("SELECT t_id FROM numbers UNION ALL SELECT t_id FROM names", "1 A")
	})
}

func TestATreeInOneTableGoesFromItsLeaves(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec(`CREATE TABLE t (id INTEGER PRIMARY KEY, at, parent REFERENCES t ON DELETE CASCADE);
			INSERT INTO t VALUES (1, OLD_, NULL), (2, OLD_, 1), (3, OLD_, 2), (4, OLD_, NULL), (5, OLD_, 4), (6, NEW_, 5), (7, OLD_, 4), (8, OLD_, 8)`)
		f.use(rule("t"))
		f.clean(2, counts{rowsDeleted: 5, referencedKept: 2})
		f.expect("SELECT id FROM t", "4 5 6")
	})
}

func TestAChildOfTwoParentsCountsOnce(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec(`CREATE TABLE t (id INTEGER PRIMARY KEY, at); CREATE TABLE edges (a INTEGER REFERENCES t ON DELETE CASCADE, b INTEGER REFERENCES t ON DELETE CASCADE);` +
			series("600") + "INSERT INTO t SELECT i, OLD_ FROM n; INSERT INTO edges VALUES (1, 600), (2, 3), (4, 4)")
		f.use(rule("t"))
		f.clean(0, counts{rowsDeleted: 600, childRowsDeleted: 3})
		f.expect("SELECT count(*) FROM edges", "0")
	})
}

func TestTriggers(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec(`CREATE TABLE t (id INTEGER PRIMARY KEY, at, key); CREATE TABLE log (id);
			CREATE TRIGGER hold BEFORE DELETE ON t WHEN OLD.id = 2 BEGIN SELECT RAISE(IGNORE); END;
			CREATE TRIGGER note AFTER DELETE ON t BEGIN INSERT INTO log VALUES (OLD.id), (-OLD.id); END;
			INSERT INTO t VALUES (1, OLD_, 'up/1'), (2, OLD_, 'up/2')`)
		f.put("up/1", "up/2")
		f.use(rule("t", inBucket))
		equal(f.t, "counts", total(f.run(cleanup.Request{}).Record), counts{rowsDeleted: 1, cleanup.ObjectsDeleted: 1})
		f.expect("SELECT id FROM log", "1 -1")
		f.expectObjects("up/2")

		f.exec("CREATE TABLE c (t_id); INSERT INTO c VALUES (2)")
		f.use(rule("t", `children = [{ table = "c", foreign_key = "t_id" }]`))
		mentions(f.t, f.try(cleanup.Request{}).Errors, "a trigger keeps an expired row")
		f.expect("SELECT t_id FROM c", "2")

		f.exec("DROP TRIGGER hold; CREATE TRIGGER hold BEFORE DELETE ON t BEGIN SELECT RAISE(ABORT, 'on legal hold'); END")
		mentions(f.t, f.try(cleanup.Request{}).Errors, "on legal hold")
		f.expect("SELECT t_id FROM c", "2")
	})
}

func TestACascadeCannotGetRoundAnotherPolicy(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec(`CREATE TABLE albums (id INTEGER PRIMARY KEY, at); CREATE TABLE photos (album REFERENCES albums ON DELETE CASCADE, at, key);
			INSERT INTO albums VALUES (1, OLD_), (2, NEW_);
			INSERT INTO photos VALUES (1, NEW_, 'up/a'), (1, OLD_, 'up/b'), (2, OLD_, 'up/c'), (2, NEW_, 'up/d'), (1, NULL, 'up/d')`)
		f.put("up/a", "up/b", "up/c", "up/d")
		f.use(rule("albums"), rule("photos", inBucket, "archive = true"))
		f.clean(0, counts{rowsDeleted: 2, childRowsDeleted: 3, rowsArchived: 4, cleanup.ObjectsDeleted: 3})
		f.expectObjects("up/d")
		equal(f.t, "archived photos", len(f.archived("")), 4)
	})
}

func TestDryRunAllowsForEarlierPolicies(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec(`CREATE TABLE t (id INTEGER PRIMARY KEY, at); CREATE TABLE uses (t_id REFERENCES t, at); CREATE TABLE c (t_id REFERENCES t ON DELETE CASCADE, at);
			INSERT INTO t VALUES (1, OLD_), (2, OLD_), (3, OLD_), (4, OLD_);
			INSERT INTO uses VALUES (1, OLD_), (2, NEW_); INSERT INTO c VALUES (1, OLD_), (1, NEW_), (3, NEW_)`)
		f.use(rule("uses"), rule("c"), rule("t", `where = "id <> 3"`), rule("rest", `table = "t"`))
		f.clean(0, counts{rowsDeleted: 5, childRowsDeleted: 2, referencedKept: 2})
		f.expect("SELECT id FROM t", "2")
	})
}

// A libSQL server's parser takes few levels of subqueries.
func TestADryRunOfManyPoliciesFitsAServersParser(t *testing.T) {
	everywhere(t, func(f *fixture) {
		var policies, keys []string
		for i := range 6 {
			name, parent := "t"+strconv.Itoa(i), "t"+strconv.Itoa(min(i+1, 5))
			f.exec("CREATE TABLE " + name + " (id INTEGER PRIMARY KEY, at, u, key, up INTEGER REFERENCES " + parent + ")")
			policies = append(policies, rule(name, inBucket, `time_format = "iso8601"`, `time_zone = "Europe/Berlin"`, "keep_newest = 1", `per = "u"`))
			keys = append(keys, "up/"+name)
		}
		for i := 5; i >= 0; i-- {
			f.exec("INSERT INTO t" + strconv.Itoa(i) + " VALUES (1, '2020-01-01', 1, '" + keys[i] + "', nullif(" + strconv.Itoa(min(5-i, 1)) + ", 0)), (2, '2025-05-30', 1, NULL, NULL)")
		}
		f.put(keys...)
		f.use(policies...)
		f.clean(0, counts{rowsDeleted: 6, cleanup.ObjectsDeleted: 6})
	})
}

func TestAChildThatItsParentsReferTo(t *testing.T) {
	for _, action := range []string{"NO ACTION", "RESTRICT", "CASCADE", "SET NULL"} {
		t.Run(action, func(t *testing.T) {
			everywhere(t, func(f *fixture) {
				f.exec(`CREATE TABLE a (id INTEGER PRIMARY KEY); CREATE TABLE t (id INTEGER PRIMARY KEY, at, a_id INTEGER REFERENCES a ON DELETE ` + action + `);
					INSERT INTO a VALUES (1), (2), (3); INSERT INTO t VALUES (1, OLD_, 2), (2, NEW_, 1), (3, OLD_, 1), (4, OLD_, 2)`)
				f.use(rule("t", `children = [{ table = "a", foreign_key = "id", parent_key = "a_id" }]`))
				f.clean(1, counts{rowsDeleted: 3, childRowsDeleted: 1})
				f.expect("SELECT id FROM a UNION ALL SELECT id || ':' || a_id FROM t", "1 3 2:1")
			})
		})
	}
}

func TestAnUntypedKeyMatchesNumbersInAnySpelling(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec(`CREATE TABLE t (id INTEGER PRIMARY KEY, at); CREATE TABLE c (t_id); CREATE INDEX c_t ON c (t_id);
			INSERT INTO t VALUES (1, OLD_), (2, NEW_); INSERT INTO c VALUES (1), (1.0), ('1'), ('01'), ('x'), (2), ('2')`)
		f.use(rule("t", `children = [{ table = "c", foreign_key = "t_id" }]`))
		silentOn(f.t, f.clean(0, counts{rowsDeleted: 1, childRowsDeleted: 4}).Warnings, "INTEGER")
		f.expect("SELECT t_id FROM c ORDER BY rowid", "x 2 2")
	})
}

func TestAKeyWhoseIndexCannotServeDrawsAWarning(t *testing.T) {
	t.Parallel()
	f := local(t)
	f.exec(`CREATE TABLE t (id INTEGER PRIMARY KEY, at, name TEXT COLLATE NOCASE UNIQUE);
		CREATE TABLE typed (id INTEGER REFERENCES t); CREATE TABLE words (id TEXT REFERENCES t); CREATE TABLE bare (id REFERENCES t); CREATE TABLE cased (name TEXT REFERENCES t (name));
		CREATE INDEX a ON typed (id); CREATE INDEX b ON words (id); CREATE INDEX c ON bare (id); CREATE INDEX d ON cased (name)`)
	f.use(rule("t"))
	warnings := f.clean(0, counts{}).Warnings
	mentions(t, warnings, `"words" ("id") refers to numbers`, `"bare" ("id") refers to numbers`, `ON "cased" ("name" COLLATE NOCASE)`)
	silentOn(t, warnings, "typed")
}
