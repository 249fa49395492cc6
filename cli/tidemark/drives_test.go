package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/creack/pty"

	"tidemark/internal/testkit"
)

// eachDrive runs a test with the folders notes and copy on the drive notes, a plain one and an encrypted one.
func eachDrive(t *testing.T, test func(*testing.T, syncUser)) {
	for _, kind := range []string{"plain", "encrypted"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			u, first := newSyncUser(t, "TIDEMARK_DEVICE=my laptop"), []string{"sync", "notes"}
			if kind == "encrypted" {
				u.Env, first = append(u.Env, passphraseVariable+"=five words picked by dice"), append(first, "--encrypt")
			}
			u.write("notes/plan", "the plan")
			u.write("notes/work/report", "the report")
			u.Run(first...)
			u.Env = append(u.Env, passphraseVariable+"=")
			u.Run("sync", "copy", "--drive", "notes")
			test(t, u)
		})
	}
}

// ends requires an exit code, and output that has some texts.
func (u syncUser) ends(code int, command string, texts ...string) {
	u.t.Helper()
	out := u.Try(strings.Fields(command)...)
	for _, text := range append(texts, "") {
		if out.Code != code || !strings.Contains(out.Stdout+out.Stderr, text) {
			u.t.Fatalf("%s: got %+v, want exit %d and %q", command, out, code, text)
		}
	}
}

func (u syncUser) listed(args ...string) (paths []string) {
	u.t.Helper()
	var entries []listedEntry
	testkit.Check(u.t, json.Unmarshal([]byte(u.Run(append([]string{"drives", "ls", "--json"}, args...)...)), &entries))
	for _, entry := range entries {
		paths = append(paths, entry.Path)
	}
	return paths
}

// stored returns the files of the data folder that hold a text.
func (u syncUser) stored(dir, text string) (paths []string) {
	testkit.Check(u.t, filepath.WalkDir(filepath.Join(u.Home, dir), func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() && bytes.Contains(testkit.Must(os.ReadFile(path)), []byte(text)) {
			paths = append(paths, path)
		}
		return err
	}))
	return paths
}

func TestDrivesAreListedRenamedAndDeleted(t *testing.T) {
	eachDrive(t, func(t *testing.T, u syncUser) {
		var all []listedDrive
		testkit.Check(t, json.Unmarshal([]byte(u.Run("drives", "--json")), &all))
		if d := all[0]; len(all) != 1 || d.Files != 2 || d.Bytes != 18 || len(d.Devices) != 2 || d.Devices[0].Name != "my laptop" {
			t.Fatalf("got %+v", all)
		}
		testkit.Equal(t, "the device's name is readable", len(u.stored("tidemark.db", "my laptop")) > 0, !all[0].Encrypted)
		testkit.Equal(t, "all", u.listed("notes"), []string{"plan", "work", "work/report"})
		testkit.Equal(t, "one level", u.listed("notes", "--depth", "1"), []string{"plan", "work"})
		testkit.Check(t, os.RemoveAll(u.path("notes/work")))
		u.Run("sync", "notes")
		testkit.Equal(t, "deleted", u.listed("notes", "--deleted"), []string{"work", "work/report"})
		u.ends(1, "drives ls notes work", "--deleted")
		u.ends(1, "drives ls ntoes", `did you mean "notes"`)
		u.ends(2, "drives ls notes ../x")

		u.Run("drives", "rename", "notes", "journal")
		u.ends(0, "sync copy --drive journal", "drive journal")
		u.ends(0, "sync copy --drive notes", "drive journal")
		testkit.Check(t, os.Mkdir(u.path("copy/inner"), 0o700))
		u.ends(2, "sync copy/inner --drive journal", "inside")
		u.ends(0, "sync notes --reset", "drive journal")
		u.Run("drives", "delete", "journal")
		u.ends(3, "sync notes", "undelete")
		u.ends(3, "sync notes --watch", "undelete")
		u.holds("notes/plan", "the plan")
		u.Run("drives", "undelete", "journal")
		u.ends(0, "sync notes", "up to date")
	})
}

func TestRestoreToAnotherFolderNeedsNoSyncedOneAndOverwritesNothing(t *testing.T) {
	eachDrive(t, func(t *testing.T, u syncUser) {
		large := strings.Repeat("0123456789abcdef", 1<<19)
		u.write("notes/work/large", large)
		testkit.Check(t, os.Symlink("plan", u.path("notes/link")))
		u.Run("sync", "notes")
		// This is now a machine that has never synced.
		testkit.Check(t, os.RemoveAll(filepath.Join(u.Home, "sync")))
		if strings.Contains(u.Run("drives"), "encrypted") {
			u.ends(2, "restore --drive notes --to out", passphraseVariable)
			u.Env = append(u.Env, passphraseVariable+"=five words picked by dice")
		}
		u.ends(0, "restore --drive notes --to out --dry-run", "work/large", "would restore 4 files")
		if _, err := os.Stat(u.path("out")); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("after a dry run: %v", err)
		}
		u.write("out/work/report", "my own")
		u.ends(1, "restore --drive notes --to out", "work/report", "restored 3 files, but 1 path failed")
		u.holds("out/work/report", "my own")
		u.holds("out/work/large", large)
		u.holds("out/link", "the plan")
		testkit.Check(t, os.Remove(u.path("out/work/report")))
		u.ends(0, "restore --drive notes --to out", "restored 1 file")
		u.ends(0, "restore --drive notes work/report --to one", "restored 1 file")
		u.holds("one/report", "the report")
		u.ends(1, "restore notes/plan --to one", "--drive")
	})
}

func TestCheckNamesDamageByPathUntilADeviceMendsIt(t *testing.T) {
	eachDrive(t, func(t *testing.T, u syncUser) {
		u.ends(0, "check --read-data", "2 files", "no problem")
		path := testkit.Must(filepath.Glob(filepath.Join(u.Home, "objects/*/packs/*")))[0]
		testkit.Check(t, os.WriteFile(path, make([]byte, len(testkit.Must(os.ReadFile(path)))), 0o600))
		u.ends(1, "check --read-data=50%", "drive notes: plan", "drive notes: work/report")
		u.ends(1, "doctor", "tidemark check")
		u.ends(1, "check copy", "has been synced")
		u.ends(0, "check --read-data")
		for _, share := range []string{"=10", "=101%", "=NaN%", "=1/0", " 10%"} {
			u.ends(2, "check --read-data"+share, "--read-data=10%")
		}
	})
}

func TestPurgeTakesThePastAndSaysWhatStays(t *testing.T) {
	eachDrive(t, func(t *testing.T, u syncUser) {
		for _, content := range []string{"secret one", "secret two"} {
			u.write("notes/keys/.env", content)
			u.Run("sync", "notes")
		}
		u.write("notes/backup", "secret one")
		u.Run("sync", "notes")
		u.Run("sync", "copy")
		u.ends(3, "purge notes/keys", "--yes")
		u.ends(1, "purge notes/kyes --yes", "check the path")
		u.ends(0, "purge notes/keys --dry-run", "would purge 1 past version")
		u.ends(0, "purge notes/keys/.env --yes", "1 current file", "the content of backup", "other devices", "versioned bucket")
		testkit.Check(t, errors.Join(os.RemoveAll(u.path("notes/keys")), os.Remove(u.path("notes/backup"))))
		u.ends(0, "purge notes/keys --yes", "purged 1 past version")
		u.ends(0, "purge --drive notes backup --yes", "purged 1 past version")
		// The other device gives up its copies without sending them.
		u.ends(0, "sync copy", "2 deleted here")
		testkit.Equal(t, "objects with a secret", u.stored("objects", "secret"), nil)
		testkit.Equal(t, "deleted", u.listed("notes", "--deleted"), nil)
		u.ends(0, "check --read-data", "2 files, 0 past versions")
	})
}

func TestPurgeLeavesThePastOfWhatWasMovedElsewhere(t *testing.T) {
	u := newSyncUser(t)
	u.write("notes/draft", "as a draft")
	u.Run("sync", "notes")
	testkit.Check(t, os.Rename(u.path("notes/draft"), u.path("notes/final")))
	for _, content := range []string{"", "second", "third"} {
		if content != "" {
			u.write("notes/final", content)
		}
		u.Run("sync", "notes")
	}
	u.ends(0, "purge notes/draft --yes", "purged 1 past version", "another file or version has it")
	testkit.Equal(t, "lines of versions", strings.Count(strings.TrimSpace(u.Run("versions", "notes/final")), "\n"), 3)
}

func TestPurgeAsksOnATerminal(t *testing.T) {
	u := newSyncUser(t)
	for _, content := range []string{"old", "new"} {
		u.write("notes/f", content)
		u.Run("sync", "notes")
	}
	for _, answer := range []string{"n", "y"} {
		cmd := u.Command("purge", "notes/f")
		cmd.Stdin, cmd.Stdout, cmd.Stderr = nil, nil, nil
		terminal := testkit.Must(pty.Start(cmd))
		testkit.Must(terminal.WriteString(answer + "\n"))
		shown, _ := io.ReadAll(terminal) // It ends with an error when the command does.
		err := errors.Join(cmd.Wait(), terminal.Close())
		if left := len(u.stored("objects", "old")) > 0; !strings.Contains(string(shown), "[y/N]") || left != (answer == "n") || left != (err != nil) {
			t.Errorf("after %q: %v\n%s", answer, err, shown)
		}
	}
}

func (u syncUser) loseDatabase() {
	for _, path := range testkit.Must(filepath.Glob(filepath.Join(u.Home, "tidemark.db*"))) {
		testkit.Check(u.t, os.Remove(path))
	}
}

func TestDevicesCarryOnAfterARecovery(t *testing.T) {
	eachDrive(t, func(t *testing.T, u syncUser) {
		u.ends(1, "recover", "in use")
		u.write("notes/plan", "the second plan")
		testkit.Check(t, os.Remove(u.path("notes/work/report")))
		u.Run("sync", "notes")
		u.Run("cleanup")
		u.write("notes/later", "after the export")
		u.Run("sync", "notes")
		u.loseDatabase()
		u.ends(3, "sync notes", "tidemark recover")
		u.ends(0, "recover", "notes")
		u.ends(0, "sync copy", "1 downloaded", "1 deleted here")
		u.ends(0, "sync notes", "merged")
		u.Run("sync", "copy")
		u.holds("copy/later", "after the export")
		u.Run("restore", "copy/work/report")
		u.holds("copy/work/report", "the report")
		u.ends(0, "check --read-data")
	})
}

func TestRecoveryFromABucketWithTwoDeployments(t *testing.T) {
	remote := testkit.RemoteEnv(t)
	bucket := slices.DeleteFunc(slices.Clone(remote), func(setting string) bool { return strings.HasPrefix(setting, "TIDEMARK_DB_") })
	var ids []string
	for _, content := range []string{"ours", "theirs"} {
		u := newSyncUser(t, bucket...)
		u.write("notes/f", content)
		u.Run("sync", "notes")
		u.Run("cleanup")
		u.loseDatabase()
		if len(ids) == 0 {
			u.ends(1, "recover --deployment 0", "--deployment")
			ids = strings.Fields(u.Try("recover", "--deployment", "0").Stderr)
		}
	}
	u := newSyncUser(t, remote...)
	u.ends(1, "recover", "--deployment")
	u.Run("recover", "--deployment", ids[len(ids)-1])
	u.Run("sync", "notes")
	u.holds("notes/f", "ours")
}

func TestPurgeReachesConflictCopiesAndIgnoredFiles(t *testing.T) {
	u := newSyncUser(t)
	u.write("notes/s.env", "secret one")
	u.write("copy/s.env", "secret two")
	u.Run("sync", "notes")
	u.Run("sync", "copy", "--drive", "notes")
	u.Run("resolve", "copy/s.env", "--keep", "remote")
	u.write("notes/.tidemarkignore", "*.env")
	u.ends(0, "purge notes/s.env --yes", "purged 2 past versions", "--current")
	u.ends(0, "purge notes/s.env --yes --current", "purged 1 past or current version")
	u.Run("sync", "notes")
	u.holds("notes/s.env", "secret one")
	testkit.Equal(t, "objects with a secret", u.stored("objects", "secret"), nil)
	u.ends(0, "purge notes/s.env --yes", "no version")
}

func TestPurgingAFolderKeepsItsIgnoreRules(t *testing.T) {
	u := newSyncUser(t)
	u.write("notes/app/.env", "a secret")
	u.write("notes/app/main.c", "int main")
	u.Run("sync", "notes")
	u.write("notes/app/.tidemarkignore", ".env")
	u.ends(0, "purge notes/app --current --yes", "for good", "app/.env, app/main.c", "the ignore rules stay")
	u.Run("sync", "notes")
	u.holds("notes/app/.env", "a secret")
	testkit.Equal(t, "objects with the secret", u.stored("objects", "a secret"), nil)
	u.ends(0, "purge notes/app/.tidemarkignore --current --dry-run", "1 past or current version")
}

func TestARecoveryDoesNotUndoAPurge(t *testing.T) {
	eachDrive(t, func(t *testing.T, u syncUser) {
		u.Run("cleanup")
		u.write("notes/key", "a secret")
		u.Run("sync", "notes")
		u.Run("sync", "copy")
		testkit.Check(t, os.Remove(u.path("notes/key")))
		u.Run("purge", "notes/key", "--yes")
		for range 2 {
			u.loseDatabase()
			u.Run("recover")
			u.Run("cleanup")
		}
		u.ends(0, "sync copy", "notes: 1 deleted here\n")
	})
}

func TestAPurgeThatMissesAPackIsNoSuccess(t *testing.T) {
	u := newSyncUser(t)
	u.write("notes/x", "secret")
	u.write("notes/k", "kept")
	u.Run("sync", "notes")
	testkit.Check(t, os.Remove(u.path("notes/x")))
	u.ends(0, "purge notes/x --dry-run", "would purge 1 past version")
	u.Run("sync", "notes")
	pack := u.stored("objects", "secret")[0]
	testkit.Check(t, os.Rename(pack, u.path("away")))
	u.ends(1, "purge --drive notes x --yes", "purge again")
	testkit.Check(t, os.Rename(u.path("away"), pack))
	u.Run("purge", "--drive", "notes", "x", "--yes")
	testkit.Equal(t, "objects with the secret", u.stored("objects", "secret"), nil)
	u.Run("check", "--read-data")
}

func TestADeletedFolderShowsBehindAFileOfItsName(t *testing.T) {
	u := newSyncUser(t)
	u.write("notes/foo/bar", "in the folder")
	u.Run("sync", "notes")
	testkit.Check(t, os.RemoveAll(u.path("notes/foo")))
	u.write("notes/foo", "a file")
	u.Run("sync", "notes")
	for _, path := range []string{"", "foo"} {
		testkit.Equal(t, "deleted", u.listed("notes", path, "--deleted"), []string{"foo", "foo/bar"})
	}
	u.ends(1, "restore notes --deleted", "--version 1 and --to")
	u.Run("restore", "notes/foo", "--version", "1", "--to", "out")
	u.holds("out/bar", "in the folder")
}

func TestADamagedDatabaseFileGetsAWayOut(t *testing.T) {
	u := newSyncUser(t)
	u.Run("sync", "notes")
	testkit.Check(t, os.WriteFile(filepath.Join(u.Home, "tidemark.db"), bytes.Repeat([]byte("x"), 8192), 0o600))
	for _, command := range []string{"sync notes", "check", "recover"} {
		u.ends(1, command, "move it away", "tidemark recover")
	}
}
