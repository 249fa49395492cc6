package state

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/internal/testkit"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// The fixture has what the second schema added: privacy, a held delete, a conflict's mark and its device.
// It is never rewritten.
func TestTheSecondSchemaOpens(t *testing.T) {
	dir, ctx, at := t.TempDir(), t.Context(), time.Unix(1_800_000_000, 0).UTC()
	testkit.Check(t, os.CopyFS(dir, os.DirFS("testdata")))
	db := testkit.Must(Open(ctx, filepath.Join(dir, "device-2.db")))
	defer func() { testkit.Check(t, db.Close()) }()

	copied, _, err := db.Drive(ctx, slices.Values([]drive.Item{}))
	testkit.Check(t, err)
	testkit.Equal(t, "item", copied.ByID("i").Val, &tree.Item{
		ID: "i", ETag: "e", Hash: "h", Type: syncplan.File, Mtime: -1, ChangedAt: -1, Executable: true, Privacy: disk.OwnerOnly,
		Mark: &drive.ConflictMark{Type: syncplan.EditEdit, Device: "laptop", Name: "f", DetectedAt: at},
	})
	testkit.Equal(t, "agreed privacy", testkit.Must(db.Baseline(ctx, copied)).Find("copy").Val.Remote.Privacy, disk.GroupOnly)
	testkit.Equal(t, "hold", testkit.Must(db.Hold(ctx)), Hold{Paths: []string{"copy"}, Files: 30})
	testkit.Equal(t, "device", testkit.Must(db.Conflicts(ctx))[0].Device, "laptop")
}
