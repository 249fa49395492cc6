package state

import (
	"fmt"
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

// filled stores the baseline of a first sync of 12,000 files.
func filled(b *testing.B) *DB {
	db, err := Open(b.Context(), filepath.Join(b.TempDir(), "db"))
	testkit.Check(b, err)
	puts, now := make([]Put, 12000), time.Now().UnixNano()
	for i := range puts {
		path := fmt.Sprintf("cmd/internal/package%04d/source_file%05d.go", i/10, i)
		hash := drive.BlockHash([]byte(path))
		puts[i] = Put{Path: path, ParentID: fmt.Sprintf("%024x", i/10), Row: tree.Row{
			Local:  &tree.File{Hash: hash, ReadAt: now, Stat: disk.Stat{Size: 10000, Mtime: now, Ctime: now, Inode: 1 << 20, Mode: 0o100644}},
			Remote: &tree.Item{Type: syncplan.File, ID: fmt.Sprintf("%024x", i), ETag: hash[:24], Hash: hash, Mtime: now, ChangedAt: now},
		}}
	}
	for page := range slices.Chunk(puts, drive.MaxPageItems) {
		testkit.Check(b, db.Apply(b.Context(), "0123456789abcdef", time.Now(), Update{Puts: page}))
	}
	return db
}

func BenchmarkStoreBaseline(b *testing.B) {
	for b.Loop() {
		testkit.Check(b, filled(b).Close())
	}
}

func BenchmarkLoadBaseline(b *testing.B) {
	db := filled(b)
	for b.Loop() {
		_, err := db.Baseline(b.Context(), tree.NewDrive())
		testkit.Check(b, err)
	}
	testkit.Check(b, db.Close())
}
