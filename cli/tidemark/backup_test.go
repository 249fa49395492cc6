package main

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/servers"
)

func TestABackupOfARunningServerTakesItsPlace(t *testing.T) {
	s := newTenants(t)
	s.start()
	s.operator.write("own/f", "in the shared database")
	s.operator.Run("sync", "own")
	s.operator.ends(0, "backup copy", "4 databases")
	testkit.Check(t, filepath.WalkDir(s.operator.path("copy"), func(path string, entry fs.DirEntry, err error) error {
		if mode := testkit.Must(entry.Info()).Mode(); mode.Perm()&0o077 != 0 {
			t.Errorf("%s has the mode %v", path, mode)
		}
		return err
	}))
	alice := s.devices["alice"]
	alice.write("notes/later", "after the backup")
	alice.Run("sync", "notes")
	s.stop()

	testkit.Check(t, os.RemoveAll(s.operator.Home))
	testkit.Check(t, os.Rename(s.operator.path("copy"), s.operator.Home))
	s.operator.ends(0, "cleanup lock", "free")
	s.operator.Run("restore", "--drive", "own", "f", "--to", "back")
	s.operator.holds("back/f", "in the shared database")
	s.start()
	alice.Run("sync", "notes")
	alice.ends(0, "runs", "job-of-alice")
	s.stop()
	s.requireWhole()
	alice.holds("copy/later", "after the backup")
}

func TestABackupOfABucketNeedsItNoLonger(t *testing.T) {
	u := newSyncUser(t, servers.S3Env(testkit.S3Server(t).URL())...)
	u.write("notes/f", "text")
	u.Run("sync", "notes")
	u.Run("backup", "copy")
	restored := newSyncUser(t, "TIDEMARK_HOME="+u.path("copy"))
	restored.Run("sync", "notes")
	restored.holds("notes/f", "text")
}

func TestWhatIsNoWholeBackupIsNoSuccess(t *testing.T) {
	u := newSyncUser(t)
	u.ends(exitFailed, "backup copy", "nothing to back up")
	u.write("notes/f", "text")
	u.Run("sync", "notes")
	u.ends(exitFailed, "backup notes", "not empty")
	u.ends(exitFailed, "backup notes/f", "new or empty folder")
	u.write("killed/UNFINISHED.db", "")
	u.ends(exitFailed, "backup killed", "was killed")
	testkit.Check(t, os.Symlink(filepath.Join(u.Home, "objects"), u.path("link")))
	u.ends(exitFailed, "backup link/a/b", "inside")
	newSyncUser(t, "TIDEMARK_DB_URL=http://127.0.0.1:0").ends(exitFailed, "backup copy", "libSQL")
	newSyncUser(t, "TIDEMARK_URL=http://127.0.0.1:0", "TIDEMARK_TOKEN=tm_x").ends(exitFailed, "backup copy", "on that machine")

	pack := testkit.Must(filepath.Glob(filepath.Join(u.Home, "objects", "*", "packs", "*")))[0]
	testkit.Check(t, os.Truncate(pack, 10))
	u.ends(exitFailed, "backup short", filepath.Base(pack))
	testkit.Check(t, os.Remove(pack))
	u.ends(exitFailed, "backup lacking", "not whole")

	s := newTenants(t)
	s.lose("bob")
	s.operator.ends(exitFailed, "backup new", `"bob"`)
	s.operator.lacks("new")
	if lock := s.operator.Run("cleanup", "lock"); !strings.Contains(lock, "free") {
		t.Errorf("the lock: %s", lock)
	}
}
