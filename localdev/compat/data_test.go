package compat

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/shared/database/sqlite"
)

// leaves lists each value of a JSON document with its place.
func leaves(place string, value any) []string {
	var all []string
	switch value := value.(type) {
	case map[string]any:
		for name, field := range value {
			all = append(all, leaves(place+"."+name, field)...)
		}
	case []any:
		all = append(all, fmt.Sprintf("%s has %d", place, len(value)))
		for i, item := range value {
			all = append(all, leaves(fmt.Sprintf("%s[%d]", place, i), item)...)
		}
	default:
		all = append(all, fmt.Sprintf("%s = %#v", place, value))
	}
	return all
}

// upgrade gives the user today's command, which must answer the queries as the
// release has just done. It may add fields.
func upgrade(t *testing.T, u *testkit.User, queries ...string) {
	t.Helper()
	ask := func() (answers []string) {
		for _, query := range queries {
			answers = append(answers, leaves(query+": ", runJSON[any](t, u, query))...)
		}
		return answers
	}
	before := ask()
	u.Binary = testkit.Binary(t)
	for _, answer := range missing(before, ask()) {
		t.Errorf("only the release says %s", answer)
	}
}

func wantOutput(t *testing.T, u *testkit.User, command string, wants ...string) {
	t.Helper()
	output := u.Run(strings.Fields(command)...)
	for _, want := range wants {
		if !strings.Contains(output, want) {
			t.Errorf("%s lacks %q:\n%s", command, want, output)
		}
	}
}

func TestSyncedFoldersOpenWhole(t *testing.T) {
	eachRelease(t, func(t *testing.T, released version) {
		u := released.user(t)
		a, b, fresh := filepath.Join(u.Dir, "a"), filepath.Join(u.Dir, "b"), filepath.Join(u.Dir, "fresh")
		for name, content := range map[string]string{
			"note": "first", "both": "base", "deleted": "restorable", "empty": "", "dir/größe.bin": threeBlocks(1), "dir/run": "#!/bin/sh",
			"old/moved": "moved", "later/edited": "before", "later/deleted": "before", "offline/edited": "before", "offline/deleted": "before",
			".tidemarkignore": "*.log\n",
		} {
			write(t, a, name, content)
		}
		testkit.Check(t, errors.Join(os.Chmod(a+"/dir/run", 0o755), os.Symlink("dir/run", a+"/link"), os.Mkdir(a+"/hollow", 0o755), os.Mkdir(b, 0o755)))
		u.Run("sync", "a", "--drive", "kept")
		u.Run("sync", "b", "--drive", "kept")
		write(t, a, "note", "second")
		write(t, a, "both", "from a")
		write(t, b, "both", "from b")
		testkit.Check(t, errors.Join(os.Remove(a+"/deleted"), os.Rename(a+"/old", a+"/new")))
		for _, dir := range []string{"a", "b", "a"} {
			u.Run("sync", dir)
		}
		// Folder c has changes that are not yet synced at the upgrade.
		c := filepath.Join(u.Dir, "c")
		testkit.Check(t, os.Mkdir(c, 0o755))
		u.Run("sync", "c", "--drive", "kept")
		write(t, c, "offline/edited", "after")
		write(t, c, "ignored.log", "stays here")
		testkit.Check(t, os.Remove(c+"/offline/deleted"))
		stored := treeOf(t, a)

		upgrade(t, u, "conflicts b --all", "sync a --dry-run", "status b", "versions a/note", "versions a/deleted", "versions b/new/moved")
		for _, dir := range []string{a, b} {
			testkit.Equal(t, "the first sync of "+dir, runJSON[report](t, u, "sync "+filepath.Base(dir)), report{})
			testkit.Equal(t, dir, treeOf(t, dir), stored)
		}
		testkit.Check(t, os.Mkdir(fresh, 0o755))
		u.Run("sync", "fresh", "--drive", "kept")
		testkit.Equal(t, "a new folder, from the release's packs", treeOf(t, fresh), stored)

		// Only a baseline that was read tells these from a conflict, and from a new file on the other side.
		write(t, a, "later/edited", "after")
		testkit.Check(t, os.Remove(b+"/later/deleted"))
		for _, dir := range []string{"a", "b", "c", "a", "b"} {
			testkit.Equal(t, "conflicts in "+dir, runJSON[report](t, u, "sync "+dir).Conflicts, 0)
		}
		for _, dir := range []string{"later", "offline"} {
			testkit.Equal(t, dir, slices.Collect(maps.Keys(treeOf(t, filepath.Join(a, dir)))), []string{"edited"})
			testkit.Equal(t, dir+"/edited", read(t, b, dir+"/edited"), "after")
		}

		// The release showed it only where it was found.
		for _, dir := range []string{"a", "b"} {
			testkit.Equal(t, "unresolved conflicts in "+dir, len(runJSON[[]any](t, u, "conflicts "+dir)), 1)
		}
		u.Run("resolve", "b/both", "--keep", "local")
		testkit.Equal(t, "unresolved conflicts", len(runJSON[[]any](t, u, "conflicts b")), 0)
		u.Run("restore", "a/note", "--version", versionID(t, u, "a/note", "first"))
		u.Run("restore", "a/deleted")
		u.Run("sync", "b")
		u.Run("sync", "c")
		for name, want := range map[string]string{"both": "from b", "note": "first", "deleted": "restorable"} {
			testkit.Equal(t, name, read(t, b, name), want)
		}
		testkit.Check(t, os.Remove(c+"/ignored.log"))
		testkit.Equal(t, "folder b", treeOf(t, b), treeOf(t, a))
		testkit.Equal(t, "folder c", treeOf(t, c), treeOf(t, a))
	})
}

func TestAnUpgradeCarriesThePrivacyThatTheReleaseDropped(t *testing.T) {
	eachRelease(t, func(t *testing.T, released version) {
		u := released.user(t)
		a, b := filepath.Join(u.Dir, "a"), filepath.Join(u.Dir, "b")
		write(t, a, "ssh/key", "secret")
		testkit.Check(t, errors.Join(os.Chmod(a+"/ssh", 0o700), os.Chmod(a+"/ssh/key", 0o600), os.Mkdir(b, 0o755)))
		for _, dir := range []string{"a", "b", "a"} {
			u.Run("sync", dir, "--drive", "kept")
		}
		upgrade(t, u)
		u.Run("sync", "a")
		u.Run("sync", "b")
		testkit.Equal(t, "the folder", testkit.Must(os.Stat(b+"/ssh")).Mode().Perm(), 0o700)
		testkit.Equal(t, "the key", testkit.Must(os.Stat(b+"/ssh/key")).Mode().Perm(), 0o600)
	})
}

func TestShellHistoryOpensWhole(t *testing.T) {
	eachRelease(t, func(t *testing.T, released version) {
		u := released.user(t)
		u.Dir = testkit.Must(filepath.EvalSymlinks(u.Dir))
		path := func(name string) string { return filepath.Join(u.Dir, name) }
		for _, name := range []string{"one", "two", "three", "spooled"} {
			testkit.Check(t, os.Mkdir(path(name), 0o755))
		}
		shell := func(session, script string) {
			t.Helper()
			cmd := exec.CommandContext(t.Context(), testkit.Tool(t, "bash"), "--norc", "-ec", `eval "$("$0" init bash)"; `+script, u.Binary)
			cmd.Dir, cmd.Env = u.Dir, slices.Concat(u.Env, []string{"TIDEMARK_SESSION=" + session})
			if output, err := cmd.CombinedOutput(); err != nil {
				t.Fatalf("%s: %v\n%s", script, err, output)
			}
		}
		shell("moved", "cd one; cd ../two; cd ../three; bd 2")
		// With no bd, these stay in the spool.
		shell("spooled", "cd two; cd ../spooled; cd ../three")
		spools := slices.Collect(maps.Keys(treeOf(t, filepath.Join(u.Home, "spool"))))
		if !slices.ContainsFunc(spools, func(name string) bool { return strings.Contains(read(t, u.Home, "spool/"+name), path("spooled")) }) {
			t.Fatalf("none of the spools %q has the records", spools)
		}

		upgrade(t, u)
		bd := func(session string, args ...string) string {
			u.Env = append(u.Env, "TIDEMARK_SESSION="+session)
			return strings.TrimSpace(u.Run(append([]string{"bd"}, args...)...))
		}
		testkit.Equal(t, "back, through the spool", bd("spooled"), path("spooled"))
		testkit.Equal(t, "back again", bd("spooled"), path("two"))
		testkit.Equal(t, "the release's move, cancelled", bd("moved", "cancel"), path("three"))
		testkit.Equal(t, "back", bd("moved"), path("two"))
		testkit.Equal(t, "a search", bd("other", "to", "one"), path("one"))
	})
}

func TestTaskPlansOpenWhole(t *testing.T) {
	eachRelease(t, func(t *testing.T, released version) {
		u := released.user(t)
		u.Run("np", "s")
		u.Run("np", "g", "s", "-t", "An earlier goal")
		u.Run("np", "a")
		u.Run("np", "s")
		u.Run("np", "g", "s", "-t", "Ship it", "-d", "Soon")
		type added struct {
			Changed int
			IDs     []string `json:"task_ids"`
		}
		const add = "np t a -t Parse -d Größe -t Document"
		ids := runJSON[added](t, u, add).IDs
		u.Run("np", "t", "u", ids[0], "-s", "failed", "-r", "No header")

		upgrade(t, u, "np r", "np e", "np ls")
		wantOutput(t, u, "np r", "Ship it", "Soon", "Parse", "Größe", "failed", "Document")
		wantOutput(t, u, "np ls --archived", "An earlier goal")
		testkit.Equal(t, "the same tasks again", runJSON[added](t, u, add), added{IDs: ids})
		u.Run("np", "t", "u", ids[1], "-s", "completed", "--if-status", "pending")
		testkit.Equal(t, "events", len(runJSON[struct{ Events []any }](t, u, "np e").Events), 5)
	})
}

func count(t *testing.T, file, table string) int64 {
	t.Helper()
	db, err := sqlite.Open(sqlite.Config{Path: file, MustExist: true})
	testkit.Check(t, err)
	defer func() { testkit.Check(t, db.Close()) }()
	return testkit.Int(t, db, "SELECT count(*) FROM "+table)
}

// archives returns the files under archives/ in an embedded object store.
func archives(t *testing.T, u *testkit.User) map[string]entry {
	t.Helper()
	files := treeOf(t, filepath.Join(u.Home, "objects"))
	maps.DeleteFunc(files, func(name string, e entry) bool { return e.Folder || !strings.Contains(name, "/archives/") })
	return files
}

func TestRunsPoliciesAndTheirArchivesOpenWhole(t *testing.T) {
	eachRelease(t, func(t *testing.T, released version) {
		u := released.user(t)
		plain := u.Env
		for _, mode := range []string{"export", "tables"} {
			u.Env = slices.Concat(plain, []string{"TIDEMARK_RUNS_ARCHIVE=" + mode})
			u.Run("run", mode, "--", "true")
			u.Run("cleanup", "--job", "runs", "--keep", "task-runs=0s,export-lag=0s")
		}
		u.Env = plain
		u.Run("run", "backup", "--", "echo", "all done")
		testkit.Equal(t, "exit code", u.Try("run", "broken", "--", "false").Code, 1)

		app := filepath.Join(u.Dir, "app.db")
		db := testkit.Must(sqlite.Open(sqlite.Config{Path: app}))
		testkit.Exec(t, db, "CREATE TABLE logins (id INTEGER PRIMARY KEY, at INTEGER)")
		for _, days := range []int{400, 100, 0} {
			testkit.Exec(t, db, "INSERT INTO logins (at) VALUES (?)", time.Now().AddDate(0, 0, -days).Unix())
		}
		testkit.Check(t, db.Close())
		write(t, u.Dir, "policy.toml", "database = 'file:app.db'\n[[policy]]\nname = 'logins'\ntable = 'logins'\n"+
			"time_column = 'at'\ntime_format = 'unix'\nkeep = '30d'\narchive = true\n")
		u.Run("cleanup", "--policies", "policy.toml", "--keep", "logins=365d")
		testkit.Equal(t, "logins", count(t, app, "logins"), 2)
		stored := archives(t, u)
		testkit.Equal(t, "archives of a run and a login", len(stored), 2)

		upgrade(t, u, "runs", "runs show 3", "cleanup history")
		wantOutput(t, u, "runs show 3", "backup", "all done")
		wantOutput(t, u, "runs --status failed", "broken")
		// The policy works with the tables that the release put beside the user's.
		u.Run("cleanup", "--policies", "policy.toml")
		testkit.Equal(t, "logins", count(t, app, "logins"), 1)
		// The database remembers that runs are archived in tables.
		u.Run("cleanup", "--keep", "task-runs=0s,orphans=0s")
		testkit.Equal(t, "archived runs", count(t, filepath.Join(u.Home, "tidemark.db"), "cb_task_runs_archive"), 3)
		now := archives(t, u)
		testkit.Equal(t, "archives", len(now), 3)
		for name, file := range stored {
			testkit.Equal(t, name, now[name], file)
		}
		u.Run("policy", "restore", "policy.toml")
		testkit.Equal(t, "logins, with those that either has archived", count(t, app, "logins"), 3)
	})
}

func TestTokensALoginAndAnUnsentRunOpenWhole(t *testing.T) {
	eachRelease(t, func(t *testing.T, released version) {
		// Through a link, the server can come back as today's on the same address.
		installed := filepath.Join(t.TempDir(), "tidemark")
		testkit.Check(t, os.Symlink(released.binary, installed))
		operator := version{binary: installed}.user(t)
		token := strings.TrimSpace(operator.Run("token", "create", "ann"))
		revoked := strings.TrimSpace(operator.Run("token", "create", "ann"))
		operator.Run("token", "revoke", revoked)
		server, _ := operator.Serve()

		u := released.user(t)
		login := u.Command("login", server.URL())
		login.Stdin = strings.NewReader(token + "\n")
		if output, err := login.CombinedOutput(); err != nil {
			t.Fatalf("login: %v\n%s", err, output)
		}
		u.Run("run", "sent", "--", "true")
		server.Kill()
		u.Run("run", "unsent", "--", "echo", "while away")
		unsent := filepath.Join(u.Home, "unsent-runs", "*", "*")
		testkit.Equal(t, "unsent runs", len(testkit.Must(filepath.Glob(unsent))), 1)

		upgrade(t, operator, "token list")
		upgrade(t, u)
		testkit.Check(t, errors.Join(os.Remove(installed), os.Symlink(u.Binary, installed), server.Restart(t.Context())))
		type run struct{ Owner, Name, Status string }
		testkit.Equal(t, "runs", runJSON[struct{ Runs []run }](t, u, "runs").Runs, []run{{"ann", "unsent", "completed"}, {"ann", "sent", "completed"}})
		wantOutput(t, u, "runs show 2", "while away")
		testkit.Equal(t, "unsent runs", len(testkit.Must(filepath.Glob(unsent))), 0)

		u.Env = append(u.Env, "TIDEMARK_TOKEN="+revoked)
		if out := u.Try("runs"); out.Code == 0 || !strings.Contains(out.Stderr, "revoked") {
			t.Errorf("with a revoked token: %+v", out)
		}
	})
}
