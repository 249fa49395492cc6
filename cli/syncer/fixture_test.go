package syncer

import (
	"archive/zip"
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"tidemark/cli/syncer/internal/bind"
	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/state"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/internal/pack"
	"tidemark/internal/testkit"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// deviceFixture copies what the first release stored for a folder that had a conflict and a pack
// sent but not committed. Its blocks have 16 bytes. The fixture is never rewritten.
func deviceFixture(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	testkit.Check(t, os.CopyFS(dir, os.DirFS("testdata/device-1")))
	return dir
}

func fixtureTime() time.Time { return time.Date(2026, 12, 20, 2, 43, 8, 0, time.UTC) }

func TestTheFirstDeviceDatabaseAndMarkerOpen(t *testing.T) {
	dir, ctx := deviceFixture(t), t.Context()
	db := testkit.Must(state.Open(ctx, filepath.Join(dir, "state.db")))
	defer func() { testkit.Check(t, db.Close()) }()

	head := testkit.Must(db.Head(ctx))
	bound, cursor := head.Binding, head.Cursor
	testkit.Equal(t, "binding", bound, state.Binding{
		Path: "/dev/shm/tidemark-test-4165540991/b", Inode: 1158853, MarkerID: "c70975a9f02c1ba0e23c4b9e", Generation: 2,
		MarkerCtime: 1797734589440237178, Drive: drive.Drive{ID: "85c67fe588535aa8", Name: "drive", Realm: "6610911682ebf52c/tester"},
	})
	// The token is given up, since the log that it vouches for has no privacy.
	testkit.Equal(t, "cursor", cursor, state.Cursor{Stamp: "1e4c5e1312aa56384ea5b1b2"})
	m := testkit.Must(bind.MarkerOf(dir))
	testkit.Equal(t, "marker", m.ID+" "+m.Drive, bound.MarkerID+" drive")
	testkit.Equal(t, "generation", m.Generation, 2)

	const copyPath = "f.conflict.20261220T024308.txt"
	hash := func(s string) string { return drive.BlockHash([]byte(s)) }
	blocks := []drive.Block{{Hash: hash("#!two blocks of "), Length: 16}, {Hash: hash("sixteen"), Length: 7}}
	want := map[string]string{"d": "", "d/caf\u00e9": drive.ContentHash(blocks), "f.txt": hash("theirs"), copyPath: hash("mine"), "link": hash("d")}

	// Loaded beside an empty drive, a row has only what is stored for it.
	base, rows := testkit.Must(db.Baseline(ctx, tree.NewDrive())), map[string]string{}
	for b := range base.All() {
		rows[b.Path()] = b.Val.Local.Hash
	}
	testkit.Equal(t, "baseline", rows, want)
	testkit.Equal(t, "row", base.Find("d/caf\u00e9").Val, tree.Row{
		Local: &tree.File{
			Hash: want["d/caf\u00e9"], Parts: &tree.Parts{Blocks: blocks}, ReadAt: 1797734589401686645,
			Stat: disk.Stat{Size: 23, Mtime: 1797734589193355830, Ctime: 1797734589355421719, Inode: 1158970, Mode: 0o100755},
		},
		Remote: &tree.Item{
			Type: syncplan.File, ID: "78be4200e35eb15c00000002", ETag: "5cb0cadf867d95c36c486c35", Hash: want["d/caf\u00e9"],
			Executable: true, Mtime: 1797734589193355830, ChangedAt: 1797734588000000001,
		},
	})

	copied, _, err := db.Drive(ctx, slices.Values([]drive.Item{}))
	testkit.Check(t, err)
	items := map[string]string{}
	for r := range copied.Root.All() {
		items[r.Path()] = r.Val.Hash
	}
	testkit.Equal(t, "the drive", items, want)
	testkit.Equal(t, "target", copied.Root.Find("link").Val.Target, "d")
	item := tree.Wire(copied.Root.Find("d/caf\u00e9"))
	if item.ParentID != "78be4200e35eb15c00000001" || item.Size != 23 || !item.Executable || item.Mtime.UnixNano() != 1797734589193355830 {
		t.Errorf("got %+v", item)
	}

	testkit.Equal(t, "conflicts", testkit.Must(db.Conflicts(ctx)), []Conflict{{
		ID: "a3c4b117-73a8-452d-b3f0-d7105b68085f", ItemID: "78be4200e35eb15c00000003", Path: "f.txt", CopyPath: copyPath,
		Type: syncplan.EditEdit, DetectedAt: fixtureTime(), LocalHash: hash("mine"), RemoteHash: hash("theirs"),
		LocalMtime: time.Unix(0, 1797734589356733090), RemoteMtime: time.Unix(0, 1797734589355421719), Resolution: state.Unresolved,
		History: []state.Event{{Action: "detected", At: fixtureTime(), By: "auto"}, {Action: "keep_both", At: fixtureTime(), By: "auto", Renamed: copyPath}},
	}})
}

func TestTheFirstSessionAndPackOpen(t *testing.T) {
	const content = "sent, but not committed"
	dir := deviceFixture(t)
	sessions := testkit.Must(state.SessionStore{Dir: filepath.Join(dir, "sessions")}.Load())
	if len(sessions) != 1 || sessions[0].Pack.ID != "75e4b79f0a7fb8f0c09e0946" || !sessions[0].StartedAt.Equal(fixtureTime()) {
		t.Fatalf("got %+v", sessions)
	}
	data := testkit.Must(os.ReadFile(filepath.Join(dir, "pack.zip")))
	archive := testkit.Must(zip.NewReader(bytes.NewReader(data), int64(len(data))))
	var extents []pack.Extent
	var unzipped, ranged []byte
	for _, b := range sessions[0].Pack.Blocks {
		extents, unzipped = append(extents, pack.Extent(b)), append(unzipped, testkit.Must(fs.ReadFile(archive, b.Hash))...)
	}
	for _, span := range pack.Spans(extents, 0) {
		testkit.Check(t, span.Split(data[span.Offset:][:span.Length], func(b pack.Extent, stored []byte) error {
			block, err := new(pack.Codec).Decode(b, stored)
			ranged = append(ranged, block...)
			return err
		}))
	}
	testkit.Equal(t, "as a zip file", string(unzipped), content)
	testkit.Equal(t, "by range", string(ranged), content)
}
