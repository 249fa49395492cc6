//go:build linux

package syncer

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/shared/database"
	"tidemark/shared/database/sqlite"
)

// These tests give devices large blocks, since a database has many of the usual ones.
func databasePair(t *testing.T, name, journalMode string) (a, b *device) {
	a, b = newWorld(t).pair(layout{})
	a.blockSize, b.blockSize, a.packSize, b.packSize = 8192, 8192, 1<<20, 1<<20
	db := a.database(name, journalMode)
	testkit.Exec(t, db, "CREATE TABLE rows (who TEXT, filler BLOB)")
	testkit.Check(t, db.Close())
	a.sync()
	b.sync()
	return a, b
}

func (d *device) database(name, journalMode string) *sqlite.DB {
	testkit.Check(d.t, os.MkdirAll(filepath.Dir(d.path(name)), 0o755))
	db := testkit.Must(sqlite.Open(sqlite.Config{Path: d.path(name), Pragmas: []string{"journal_mode = " + journalMode}}))
	d.t.Cleanup(func() { _ = db.Close() })
	return db
}

const insertRows = "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ?) INSERT INTO rows SELECT ?, randomblob(200) FROM n"

// addRows adds rows through a connection of its own.
func (d *device) addRows(name, journalMode string, n int) {
	db := d.database(name, journalMode)
	testkit.Exec(d.t, db, insertRows, n, filepath.Base(d.dir))
	testkit.Check(d.t, db.Close())
}

// leaveCrashed puts back the files of a database as they were while it was open, as a kill leaves them.
func (d *device) leaveCrashed(db *sqlite.DB) {
	open := d.files("")
	testkit.Check(d.t, db.Close())
	d.put(open)
}

// databases checks a copy of each database, with its side files, and returns who wrote how many rows.
func (d *device) databases() (found []string) {
	d.t.Helper()
	dir := filepath.Join(d.t.TempDir(), "copy")
	testkit.Check(d.t, os.CopyFS(dir, os.DirFS(d.dir)))
	for name, content := range d.files("") {
		if !strings.HasPrefix(content, "SQLite format 3") {
			continue
		}
		db := testkit.Must(sqlite.Open(sqlite.Config{Path: filepath.Join(dir, name), Pragmas: []string{}}))
		testkit.Equal(d.t, name, testkit.Exec(d.t, db, "PRAGMA integrity_check").First().Text(0), "ok")
		counts := testkit.Exec(d.t, db, "SELECT sum(who = 'a'), sum(who = 'b') FROM rows").First()
		found = append(found, fmt.Sprintf("a%d b%d", counts.Int(0), counts.Int(1)))
		testkit.Check(d.t, db.Close())
	}
	slices.Sort(found)
	return found
}

func requireDatabases(a, b *device, want ...string) {
	a.t.Helper()
	a.sync()
	b.sync()
	a.sync()
	for _, d := range []*device{a, b} {
		testkit.Equal(a.t, filepath.Base(d.dir), d.databases(), want)
		testkit.Equal(a.t, "further changes", d.sync().Changes(), 0)
	}
}

func TestAnOpenDatabaseIsNotMixedWithAnother(t *testing.T) {
	for _, name := range []string{"app.db", "History"} {
		for _, mode := range []string{"WAL", "DELETE", "PERSIST"} {
			t.Run(name+" "+mode, func(t *testing.T) {
				a, b := databasePair(t, name, mode)
				open := b.database(name, mode)
				testkit.Exec(t, open, insertRows, 20, "b")
				a.addRows(name, mode, 500)
				a.sync()
				b.waitsFor(name)
				testkit.Equal(t, "while it is open", b.databases(), []string{"a0 b20"})
				testkit.Check(t, open.Close())
				requireDatabases(b, a, "a0 b20", "a500 b0")
			})
		}
	}
}

func TestRowsInAWriteAheadLogTravelInTheDatabase(t *testing.T) {
	a, b := databasePair(t, "app.db", "WAL")
	open := a.database("app.db", "WAL")
	for _, want := range []string{"a20 b0", "a40 b0"} {
		testkit.Exec(t, open, insertRows, 20, "a")
		requireDatabases(a, b, want)
		testkit.Equal(t, "files that arrived", len(b.files("")), 1)
	}
	// The checkpoint at the end makes the file just what was sent.
	testkit.Check(t, open.Close())
	testkit.Equal(t, "uploads after closing", a.sync().Uploaded, 0)
}

func TestAJournalThatACrashLeftStaysWithItsDatabase(t *testing.T) {
	for name, c := range map[string]struct {
		syncFirst bool
		theirs    func(*device)
		want      []string
	}{
		"conflict": {false, func(d *device) { d.addRows("d/app.db", "WAL", 500) }, []string{"a0 b20", "a500 b0"}},
		"replaced": {true, func(d *device) { d.addRows("d/app.db", "WAL", 500) }, []string{"a500 b20"}},
		"renamed":  {false, func(d *device) { d.mv("d/app.db", "other.db") }, []string{"a0 b20"}},
		"deleted":  {true, func(d *device) { d.rm("d") }, nil},
	} {
		t.Run(name, func(t *testing.T) {
			a, b := databasePair(t, "d/app.db", "WAL")
			open := b.database("d/app.db", "WAL")
			testkit.Exec(t, open, insertRows, 20, "b")
			b.leaveCrashed(open)
			if c.syncFirst {
				requireDatabases(b, a, "a0 b20")
			}
			c.theirs(a)
			requireDatabases(a, b, c.want...)
			testkit.Equal(t, "files", b.files(""), a.files(""))
		})
	}
}

func TestAnUnfinishedTransactionDoesNotTravel(t *testing.T) {
	a, b := databasePair(t, "app.db", "DELETE")
	open := a.database("app.db", "DELETE")
	testkit.Exec(t, open, insertRows, 20, "a")
	// With so small a cache the pages reach the file before the commit.
	testkit.Must(open.Maintain(t.Context(), database.Stmt("PRAGMA cache_size = 1"), database.Stmt("BEGIN"), database.Stmt(insertRows, 500, "a")))
	if a.stat("app.db").Size() < 50_000 {
		t.Fatal("the transaction has not touched the file")
	}
	a.sync()
	b.sync()
	testkit.Equal(t, "rows", b.databases(), []string{"a20 b0"})
}

func TestADatabaseDoesNotLandBesideAnotherOnesJournal(t *testing.T) {
	a, b := databasePair(t, "app.db", "WAL")
	open := b.database("app.db", "WAL")
	testkit.Exec(t, open, insertRows, 20, "b")
	b.leaveCrashed(open)
	b.rm("app.db")
	a.addRows("app.db", "WAL", 500)
	a.sync()
	if reason := b.syncFailing("app.db"); !strings.Contains(reason, "app.db-wal") {
		t.Error(reason)
	}
	b.rm("app.db-wal")
	requireDatabases(a, b, "a500 b0")
}

func TestFilesThatAreOnlyNamedLikeJournalsSync(t *testing.T) {
	newWorld(t).pair(layout{"travel": "1", "travel-journal": "2", "berlin-wal": "3"})
}

func TestAnOpenDatabaseStaysWhenItsFolderIsRenamedElsewhere(t *testing.T) {
	a, b := databasePair(t, "old/deep/app.db", "delete")
	a.put(layout{"old/deep/note": "1"})
	a.sync()
	b.sync()
	db := a.database("old/deep/app.db", "delete")
	testkit.Exec(t, db, "SELECT 1 FROM sqlite_master")
	b.mv("old", "new")
	b.sync()
	a.waitsFor("old/deep/app.db")
	testkit.Exec(t, db, "CREATE TABLE later (n)")
	testkit.Equal(t, "the rest has moved", []bool{exists(a.path("new/deep/note")), exists(a.path("old/deep/note"))}, []bool{true, false})
}
