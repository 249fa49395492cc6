package owners_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/fstest"

	"tidemark/internal/testkit"
	"tidemark/migrations"
	"tidemark/shared/database"
	"tidemark/shared/database/sqlite"
	"tidemark/shared/owners"
)

// host keeps owners' databases as files, and counts those that are open.
type host struct {
	t    *testing.T
	dir  string
	db   database.DB
	open atomic.Int64
}

func newHost(t *testing.T) *host {
	return &host{t: t, dir: t.TempDir(), db: testkit.Migrated(t, testkit.EmptySQLite(t))}
}

type counted struct {
	database.DB
	open *atomic.Int64
}

func (c counted) Close() error {
	c.open.Add(-1)
	return c.DB.Close()
}

func (h *host) openFile(address string) (database.DB, error) {
	h.open.Add(1)
	db, err := sqlite.Open(sqlite.Config{Path: filepath.Join(h.dir, address)})
	return counted{db, &h.open}, err
}

// process returns the directory of one more process.
func (h *host) process(creates bool) *owners.Directory {
	config := owners.Config{DB: h.db, Open: h.openFile, MaxOpen: 3}
	if creates {
		config.Create = func(_ context.Context, name string) (string, error) { return name, nil }
	}
	d := owners.New(config)
	h.t.Cleanup(func() { testkit.Check(h.t, d.Close()) })
	return d
}

func addCanvas(ctx context.Context, d *owners.Directory, owner, id string) error {
	_, err := d.DB().Batch(owners.For(ctx, owner), database.Stmt("INSERT INTO canvas (id, owner, created_at) VALUES (?, ?, 1)", id, owner))
	return err
}

func countCanvases(t *testing.T, d *owners.Directory, owner string) int64 {
	return testkit.Int(t, testkit.OwnersDB(d.DB(), owner), "SELECT count(*) FROM canvas WHERE owner = ?", owner)
}

func TestOwnersWithDataStayAndNewOnesGetADatabase(t *testing.T) {
	h := newHost(t)
	testkit.Check(t, addCanvas(t.Context(), h.process(false), "old", "1"))
	d := h.process(true)
	for _, owner := range []string{"old", "new", owners.Local} {
		testkit.Check(t, addCanvas(t.Context(), d, owner, owner))
	}
	testkit.Equal(t, "in the deployment's database", testkit.Exec(t, h.db, "SELECT group_concat(DISTINCT owner) FROM (SELECT owner FROM canvas ORDER BY 1)").First().Text(0), "local,old")
	testkit.Equal(t, "seen by a process without the setting", countCanvases(t, h.process(false), "new"), 1)
}

func TestProcessesThatRaceForANewOwnerAgree(t *testing.T) {
	h := newHost(t)
	for round := range 3 {
		owner := fmt.Sprint("owner", round)
		var wg sync.WaitGroup
		var added atomic.Int64
		for i := range 4 {
			wg.Go(func() {
				// One without the setting cannot finish the creation, and says so.
				if err := addCanvas(t.Context(), h.process(i > 0), owner, fmt.Sprint(round, i)); err == nil {
					added.Add(1)
				} else if i > 0 || !errors.Is(err, owners.ErrNoHost) {
					t.Error(err)
				}
			})
		}
		wg.Wait()
		testkit.Equal(t, "canvases", countCanvases(t, h.process(true), owner), added.Load())
	}
}

func TestOnlySoManyDatabasesStayOpen(t *testing.T) {
	h := newHost(t)
	d := h.process(true)
	for i := range 16 {
		testkit.Check(t, addCanvas(t.Context(), d, fmt.Sprint(i%8), fmt.Sprint(i)))
	}
	// The others are closed in the background.
	for h.open.Load() > 3 && t.Context().Err() == nil {
		testkit.Equal(t, "canvases", countCanvases(t, d, "7"), 2)
	}
	testkit.Check(t, d.Close())
	testkit.Equal(t, "open after the end", h.open.Load(), 0)
}

func TestNoOtherDatabaseIsTakenForAnOwners(t *testing.T) {
	h, other := newHost(t), newHost(t)
	for _, owner := range []string{"alice", "bob"} {
		testkit.Check(t, errors.Join(addCanvas(t.Context(), h.process(true), owner, "1"), addCanvas(t.Context(), other.process(true), owner, "1")))
	}
	of := func(h *host, owner string) database.DB {
		return unclosed{testkit.OwnersDB(h.process(false).DB(), owner)}
	}
	answering := func(db database.DB) *owners.Directory {
		return owners.New(owners.Config{DB: h.db, Open: func(string) (database.DB, error) { return db, nil },
			Create: func(_ context.Context, name string) (string, error) { return name, nil }})
	}
	requireRefusal := func(what string, err error) {
		if err == nil || !strings.Contains(err.Error(), "another database answers") {
			t.Errorf("%s: got %v", what, err)
		}
	}
	// A sqld without namespaces answers with the deployment's.
	for name, db := range map[string]database.DB{"another owner's": of(h, "bob"), "the deployment's": unclosed{h.db}} {
		d := answering(db)
		_, err := d.DB().Read(owners.For(t.Context(), "alice"), database.Stmt("SELECT 1"))
		requireRefusal("a read of "+name, err)
		requireRefusal("a write to "+name, addCanvas(t.Context(), d, "alice", "2"))
		requireRefusal("a new owner in "+name, d.Prepare(t.Context(), "carol"))
		testkit.Equal(t, "her canvases in "+name, testkit.Int(t, db, "SELECT count(*) FROM canvas WHERE owner = 'alice'"), 0)
	}
	requireRefusal("a cleanup of hers in another deployment", answering(of(other, "alice")).PrepareCleanup(owners.ForUpkeep(t.Context(), "alice"), "alice"))
}

type unclosed struct{ database.DB }

func (unclosed) Close() error { return nil }

// withMigration returns the migrations of a later release.
func withMigration(t *testing.T, sql string) fs.FS {
	later := fstest.MapFS{fmt.Sprintf("%04d_later.sql", migrations.Latest()+1): {Data: []byte(sql)}}
	for _, name := range testkit.Must(fs.Glob(migrations.Files, "*.sql")) {
		later[name] = &fstest.MapFile{Data: testkit.Must(fs.ReadFile(migrations.Files, name))}
	}
	testkit.Equal(t, "migrations", int64(len(later)), migrations.Latest()+1)
	return later
}

func TestADatabaseIsMigratedOrCheckedAtItsFirstUse(t *testing.T) {
	h, latest := newHost(t), migrations.Latest()
	first := h.process(true)
	for _, owner := range []string{"older", "compatible", "incompatible"} {
		testkit.Check(t, addCanvas(t.Context(), first, owner, "1"))
	}
	testkit.Exec(t, testkit.OwnersDB(first.DB(), "older"), "DROP TABLE schema_compatibility")
	testkit.Exec(t, testkit.OwnersDB(first.DB(), "older"), "DELETE FROM schema_migrations WHERE version = 13")
	testkit.Must(database.Migrate(t.Context(), testkit.OwnersDB(first.DB(), "compatible"),
		withMigration(t, fmt.Sprintf("ALTER TABLE canvas ADD COLUMN later; INSERT INTO schema_compatibility VALUES (%d, %d);", latest+1, latest))))
	testkit.Must(database.Migrate(t.Context(), testkit.OwnersDB(first.DB(), "incompatible"), withMigration(t, "ALTER TABLE canvas ADD COLUMN later;")))
	testkit.Exec(t, h.db, "UPDATE owner_database SET schema_version = iif(owner = 'older', 12, ?)", latest+1)

	d := h.process(false)
	testkit.Equal(t, "the table of the missing migration", testkit.Int(t, testkit.OwnersDB(d.DB(), "older"), "SELECT count(*) FROM schema_compatibility"), 0)
	testkit.Check(t, addCanvas(t.Context(), d, "compatible", "2"))
	if err := addCanvas(t.Context(), d, "incompatible", "2"); !errors.Is(err, database.ErrNewerSchema) {
		t.Errorf("got %v", err)
	}
	testkit.Equal(t, "versions in the map", testkit.Exec(t, h.db, "SELECT group_concat(schema_version) FROM owner_database").First().Text(0), fmt.Sprint(latest, ",", latest+1, ",", latest+1))
}
