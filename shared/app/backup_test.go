package app_test

import (
	"context"
	"path/filepath"
	"strings"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/api"
	"tidemark/shared/app"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/database/sqlite"
	"tidemark/shared/objects/disk"
	"tidemark/shared/owners"
)

func TestNothingIsDeletedBetweenASnapshotAndTheCopyOfItsObjects(t *testing.T) {
	s := apptest.Start(t, testkit.OwnerFiles)
	testkit.Must(s.Client.Status(t.Context()))
	var refused []bool
	snapshot := func(ctx context.Context, address string) (database.DB, error) {
		from, cleaning := filepath.Join(s.Dir, "tidemark.db"), ctx
		if name, own := strings.CutPrefix(address, "files:"); own {
			from, cleaning = filepath.Join(s.Dir, "owners", name), owners.For(ctx, "tester")
		}
		_, err := s.Cleanup.Run(cleaning, cleanup.Request{})
		refused = append(refused, api.HasCode(err, cleanup.CodeLocked))
		source, to := testkit.Must(sqlite.Open(sqlite.Config{Path: from})), filepath.Join(t.TempDir(), "copy.db")
		testkit.Must(source.Maintain(ctx, database.Stmt("VACUUM INTO ?", to)))
		testkit.Check(t, source.Close())
		return sqlite.Open(sqlite.Config{Path: to})
	}
	testkit.Must(s.Backup(t.Context(), app.BackupTarget{Snapshot: snapshot, Objects: disk.New(disk.Config{Dir: t.TempDir()})}))
	testkit.Equal(t, "whether a cleanup of each database was refused", refused, []bool{true, true})
}
