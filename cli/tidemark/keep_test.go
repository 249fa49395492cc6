package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/cleanup"
	"tidemark/shared/client"
)

// withKeep is the same user in a shell that sets TIDEMARK_KEEP.
func withKeep(u *testkit.User, keep string) *testkit.User {
	shell := *u
	shell.Env = append(slices.Clone(u.Env), "TIDEMARK_KEEP="+keep)
	return &shell
}

func wantStored(t *testing.T, u *testkit.User, want string) {
	t.Helper()
	var periods []cleanup.Period
	testkit.Check(t, json.Unmarshal([]byte(u.Run("keep", "--json")), &periods))
	stored := cleanup.Keep{}
	for _, p := range periods {
		if p.Source == cleanup.FromStored {
			stored[p.Name] = p.Keep
		}
	}
	testkit.Equal(t, "stored periods", stored.String(), want)
}

func wantWarning(t *testing.T, out testkit.Output, want string) {
	t.Helper()
	if out.Code != 0 || !strings.Contains(out.Stderr, want) {
		t.Errorf("got %+v, want success and the warning %q", out, want)
	}
}

func TestAVersionOutlivesACleanupWithoutTheSetting(t *testing.T) {
	test := func(t *testing.T, device, cleaner *testkit.User) {
		for _, content := range []string{"old", "newer"} {
			testkit.Check(t, os.WriteFile(filepath.Join(device.Dir, "file"), []byte(content), 0o600))
			withKeep(device, "versions=365d").Run("sync", ".", "--drive", "d")
		}
		goesIn40Days := func(u *testkit.User) bool {
			return strings.Contains(u.Run("cleanup", "--dry-run", "--as-of", time.Now().AddDate(0, 0, 40).Format(time.DateOnly)), "1 version deleted")
		}
		testkit.Equal(t, "without the setting", goesIn40Days(cleaner), false)
		short := withKeep(cleaner, "versions=0s")
		out := short.Try("cleanup")
		wantWarning(t, out, "`tidemark keep versions=0s`")
		testkit.Equal(t, "with a shorter setting", strings.Contains(out.Stdout, "version deleted"), false)

		cleaner.Run("keep", "versions=default")
		testkit.Equal(t, "with the default", goesIn40Days(cleaner), true)
		testkit.Equal(t, "warnings of the command that was named", short.Try("keep", "versions=0s").Stderr, "")
		testkit.Equal(t, "once shortened", strings.Contains(cleaner.Run("cleanup"), "1 version deleted"), true)
	}
	t.Run("one machine", func(t *testing.T) {
		u := testkit.NewUser(t)
		test(t, u, u)
	})
	t.Run("two machines on sqld", func(t *testing.T) {
		stores := testkit.RemoteEnv(t)
		test(t, testkit.NewUser(t, stores...), testkit.NewUser(t, stores...))
	})
}

func TestServeRestartedWithoutTheSettingKeepsIt(t *testing.T) {
	operator := testkit.NewUser(t)
	first, _ := withKeep(operator, "task-runs=50d").Serve()
	first.Kill()
	withOldRun(t, operator)
	_, server := operator.Serve()
	admin := testkit.NewUser(t, server...)
	testkit.Equal(t, "the old run goes", strings.Contains(admin.Run("cleanup", "--dry-run"), "task deleted"), false)
	wantStored(t, admin, "task-runs=50d")
}

func TestOnlyAnAdminsSettingLengthensAServersPeriod(t *testing.T) {
	operator := testkit.NewUser(t)
	_, server := operator.Serve()
	admin := testkit.NewUser(t, server...)
	device := testkit.NewUser(t, server[0], "TIDEMARK_TOKEN="+strings.TrimSpace(operator.Run("token", "create", "someone")))

	wantWarning(t, withKeep(device, "versions=365d").Try("keep"), "the server keeps versions for only 30d")
	requireFailure(t, device, exitFailed, "admin", "keep", "versions=365d")
	withKeep(admin, "versions=365d").Run("cleanup", "--dry-run")
	wantStored(t, device, "")
	withKeep(admin, "versions=365d,undo=1d").Run("cleanup")
	wantStored(t, device, "versions=365d")
	testkit.Equal(t, "warnings", withKeep(device, "versions=365d").Try("keep").Stderr, "")
}

func TestLengthenOnServerWarnsOfWhatItCannotStore(t *testing.T) {
	s := apptest.Start(t)
	device, gone := s.ClientOf("someone"), s.ClientWith("tm_revoked")
	for _, c := range []struct {
		keep, warning string
		client        *client.Client
	}{
		{"", "", gone}, // which would fail, if anything were sent
		{"versions=365d", "the server may keep things for less time", gone},
		{"versions=365d", "run `tidemark keep versions=365d`", device},
		{"versions=7d,a-policy=1d", "", device},
		{"versions=365d", "", s.Client},
		{"versions=365d", "", device},
	} {
		var stderr strings.Builder
		e := &env{stderr: &stderr, overrides: map[string]string{"TIDEMARK_HOME": t.TempDir(), "TIDEMARK_KEEP": c.keep}}
		e.lengthenOnServer(t.Context(), c.client)
		if got := stderr.String(); !strings.Contains(got, c.warning) || c.warning == "" && got != "" {
			t.Errorf("with %q: got %q, want %q", c.keep, got, c.warning)
		}
	}
}

func TestBdStoresTheHistorysPeriods(t *testing.T) {
	u := testkit.NewUser(t, "TIDEMARK_SESSION=s")
	withKeep(u, "sessions=forever,undo=1d,versions=1d").Run("bd", "ls")
	wantStored(t, u, "sessions=forever")
}

func TestThePeriodsFileIsTakenInOnce(t *testing.T) {
	u := testkit.NewUser(t)
	testkit.Check(t, os.CopyFS(u.Home, os.DirFS("testdata/periods-1")))
	wantStored(t, u, "sessions=forever,versions=90d")
	u.Run("keep", "versions=40d", "sessions=default")
	wantStored(t, u, "versions=40d")
}

func TestThePeriodsFileOnlyLengthens(t *testing.T) {
	u := testkit.NewUser(t)
	db, path := withOldRun(t, u), filepath.Join(u.Home, "periods")
	testkit.Check(t, os.WriteFile(path, []byte("a-policy=5d,task-runs=50d,undo=1d\n"), 0o600))
	testkit.Equal(t, "a dry run deletes", strings.Contains(u.Run("cleanup", "--dry-run"), "task deleted"), false)
	testkit.Equal(t, "periods after a dry run", testkit.Int(t, db, "SELECT count(*) FROM cleanup_period"), 0)
	testkit.Equal(t, "a run deletes", strings.Contains(u.Run("cleanup"), "task deleted"), false)
	wantStored(t, u, "a-policy=5d,task-runs=50d")

	testkit.Check(t, os.WriteFile(path, []byte("versions="), 0o600))
	requireFailure(t, u, exitFailed, "is damaged", "cleanup")
}

func TestKeepRefusesBadInput(t *testing.T) {
	u := testkit.NewUser(t)
	for arg, message := range map[string]string{"": "is empty", "versions": "NAME=DURATION", "versions=30": "has no unit", "versions=-1d": "negative"} {
		requireFailure(t, u, exitUsage, message, "keep", "undo=1d", arg)
	}
	requireFailure(t, u, exitUsage, `did you mean "versions"`, "keep", "undo=1d", "version=1d")
	wantStored(t, u, "")
}
