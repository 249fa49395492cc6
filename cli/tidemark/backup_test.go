package main

import (
	"bufio"
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gofrs/flock"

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
	s.operator.ends(0, "cleanup lock", "unlocked")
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
	newSyncUser(t, "TIDEMARK_URL=http://127.0.0.1:0", "TIDEMARK_TOKEN=tm_x").ends(exitFailed, "backup copy", "where it runs")

	pack := testkit.Must(filepath.Glob(filepath.Join(u.Home, "objects", "*", "packs", "*")))[0]
	packs := filepath.Dir(pack)
	testkit.Check(t, errors.Join(os.Rename(packs, u.path("elsewhere")), os.Symlink(u.path("elsewhere"), packs)))
	u.Run("backup", "linked")
	data := testkit.Must(os.ReadFile(pack))
	testkit.Check(t, os.WriteFile(pack, bytes.Replace(data, []byte("text"), []byte("test"), 1), 0o600))
	u.ends(exitFailed, "backup changed", filepath.Base(pack)+" is damaged")
	testkit.Check(t, os.Truncate(pack, 10))
	u.ends(exitFailed, "backup short", filepath.Base(pack)+" is damaged")
	testkit.Check(t, os.Remove(pack))
	u.ends(exitFailed, "backup lacking", "not whole", "is missing")
	newSyncUser(t, "TIDEMARK_HOME="+u.path("killed")).ends(exitFailed, "drives", "never ended")

	s := newTenants(t)
	s.lose("bob")
	s.operator.ends(exitFailed, "backup new", `"bob"`)
	s.operator.ends(0, "cleanup lock", "unlocked")
	s.operator.Env = append(s.operator.Env, "TIDEMARK_HOME="+s.operator.path("new"))
	s.operator.Run("recover", "--owner", "bob")
	s.requireWhole()
}

func TestABackupWaitsForAnother(t *testing.T) {
	u := newSyncUser(t)
	u.Run("np", "s")
	running := flock.New(u.Home, flock.SetFlag(os.O_RDONLY))
	testkit.Check(t, running.Lock())
	second := u.Command("backup", "copy")
	stderr := bufio.NewReader(testkit.Must(second.StderrPipe()))
	testkit.Check(t, second.Start())
	testkit.Equal(t, "what it said", testkit.Must(stderr.ReadString('\n')), "waiting for another backup to end\n")
	testkit.Check(t, errors.Join(running.Close(), second.Wait()))
}

func TestTheMachineThatABackupCameFromManagesTheRestoredServer(t *testing.T) {
	old := newSyncUser(t)
	admin, phone := old.Run("token", "create", "local", "--admin"), strings.TrimSpace(old.Run("token", "create", "local"))
	old.Run("backup", "copy")
	server, _ := newSyncUser(t, "TIDEMARK_HOME="+old.path("copy")).Serve()
	old.logIn(server.URL(), admin)
	old.Run("token", "revoke", phone)
	newSyncUser(t, "TIDEMARK_URL="+server.URL(), "TIDEMARK_TOKEN="+phone).ends(exitFailed, "runs", "revoked")
	old.ends(exitFailed, "backup again", "where it runs")
	testkit.Equal(t, "tokens in the old database", testkit.Int(t, embeddedDatabaseOf(t, old.User), "SELECT count(*) FROM token WHERE revoked_at IS NULL"), 2)
}
