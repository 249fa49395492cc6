package state

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/google/go-cmp/cmp"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/internal/testkit"
	"tidemark/shared/database"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openTemp(t *testing.T) (*DB, string) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "state.db")
	db, err := Open(t.Context(), path)
	check(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db, path
}

func TestRowsAndItemsComeBackAsTheyWent(t *testing.T) {
	db, _ := openTemp(t)
	row := tree.Row{
		Local: &tree.File{
			Hash: "l", ReadAt: 5, Stat: disk.Stat{Size: 1, Mtime: -2, Ctime: 3, Inode: 1<<63 + 4, Mode: 0o100644, Mount: true},
			Parts: &tree.Parts{Blocks: []drive.Block{{Hash: "a", Length: 1}, {Hash: "b", Length: 2}}},
		},
		Remote: &tree.Item{Type: syncplan.File, ID: "i", ETag: "e", Hash: "r", Executable: true, Mtime: 6, ChangedAt: 7},
	}
	item := drive.Item{
		Entry: drive.Entry{ID: "i", ParentID: drive.RootID, Name: "a/\"é\\\n", Type: syncplan.Symlink, Hash: "h", Target: "../é/", Mtime: time.Unix(0, 0)},
		ETag:  "e", Version: 9, ChangedAt: time.Unix(1, 2),
	}
	check(t, db.Apply(t.Context(), "d", time.Now(), Update{Puts: []Put{{"d/\"é\n", "p", row}}, Items: []drive.Item{item}}))
	copied, _, err := db.Drive(t.Context(), slices.Values([]drive.Item{}))
	check(t, err)
	base, err := db.Baseline(t.Context(), copied)
	check(t, err)
	if diff := cmp.Diff(row, base.Find("d/\"é\n").Val) + cmp.Diff(item, tree.Wire(copied.ByID("i"))); diff != "" {
		t.Fatal(diff)
	}
}

func TestEveryUpdateChangesTheHead(t *testing.T) {
	db, _ := openTemp(t)
	heads := map[Head]bool{}
	for _, u := range []Update{{Binding: &Binding{Path: "/a"}}, {}, {}, {Idle: "digest"}, {Idle: "digest"}} {
		check(t, db.Apply(t.Context(), "d", time.Now(), u))
		head, err := db.Head(t.Context())
		check(t, err)
		if heads[head] || head.Idle != u.Idle {
			t.Fatalf("after %+v the head is %+v", u, head)
		}
		heads[head] = true
	}
}

func TestMovesAndDropsTouchOnlyTheirFolder(t *testing.T) {
	db, _ := openTemp(t)
	var puts []Put
	for _, path := range []string{"é", "é/x", "é.txt", "é0", "b%", "b%/y", "bb/y"} {
		puts = append(puts, Put{Path: path, Row: tree.Row{Local: &tree.File{}, Remote: &tree.Item{Type: syncplan.File, ID: strings.ReplaceAll(path, "/", ":")}}})
	}
	check(t, db.Apply(t.Context(), "d", time.Now(), Update{Puts: puts}))
	check(t, db.Apply(t.Context(), "d", time.Now(), Update{Moves: []Move{{"é", "c"}}, Drops: []string{"b%"}}))
	base, err := db.Baseline(t.Context(), tree.NewDrive())
	check(t, err)
	got := map[string]string{}
	for b := range base.All() {
		got[b.Path()] = b.Val.ItemID()
	}
	if diff := cmp.Diff(map[string]string{"c": "é", "c/x": "é:x", "é.txt": "é.txt", "é0": "é0", "bb": "", "bb/y": "bb:y"}, got); diff != "" {
		t.Fatal(diff)
	}
}

func TestTheDatabaseIsBackedUpBeforeATableIsAltered(t *testing.T) {
	db, path := openTemp(t)
	check(t, db.Apply(t.Context(), "d", time.Now(), Update{Binding: &Binding{Path: "/a", MarkerID: "before"}}))
	files, next := fstest.MapFS{}, 1
	for _, entry := range testkit.Must(embedded.ReadDir("migrations")) {
		files[entry.Name()], next = &fstest.MapFile{Data: testkit.Must(embedded.ReadFile("migrations/" + entry.Name()))}, next+1
	}
	alter := fmt.Sprintf("%04d_alter.sql", next+1)
	files[fmt.Sprintf("%04d_add.sql", next)] = &fstest.MapFile{Data: []byte("CREATE TABLE more (x)")}
	upgrade := func() {
		db, err := open(t.Context(), path, files)
		check(t, err)
		check(t, db.Close())
	}
	upgrade()
	if backups, _ := filepath.Glob(path + "*.bak"); len(backups) != 0 {
		t.Fatalf("adding a table made %v", backups)
	}
	files[alter] = &fstest.MapFile{Data: []byte("ALTER TABLE folder DROP COLUMN marker_id")}
	upgrade()
	delete(files, alter)
	backup, err := open(t.Context(), fmt.Sprintf("%s.v%d.bak", path, next), files)
	check(t, err)
	defer func() { _ = backup.Close() }()
	if b, err := backup.Head(t.Context()); err != nil || b.MarkerID != "before" {
		t.Fatalf("the backup holds %+v, %v", b, err)
	}
	if _, err := Open(t.Context(), path); !errors.Is(err, database.ErrNewerSchema) {
		t.Fatalf("an older build opened it: %v", err)
	}
}

func TestCleanStaleKeepsOnlyWholeRecentSessions(t *testing.T) {
	store, cutoff := SessionStore{Dir: t.TempDir()}, time.Unix(100, 0)
	kept := Session{Pack: drive.PackCommit{ID: "new", Blocks: []drive.PackedBlock{{Hash: "h", Offset: 1, Length: 2}}}, StartedAt: cutoff}
	check(t, errors.Join(store.Save(kept), store.Save(Session{Pack: drive.PackCommit{ID: "old"}, StartedAt: cutoff.Add(-1)}),
		os.WriteFile(filepath.Join(store.Dir, "torn.json"), []byte(`{"pa`), 0o600), store.CleanStale(cutoff)))
	got, err := store.Load()
	check(t, err)
	if entries, _ := os.ReadDir(store.Dir); len(entries) != 1 || !cmp.Equal([]Session{kept}, got) {
		t.Fatalf("left %v, holding %v", entries, got)
	}
}
