package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"tidemark/internal/testkit"
)

// logIn returns what the command said on standard error.
func (u syncUser) logIn(url, token string) string {
	u.t.Helper()
	var stderr strings.Builder
	cmd := u.Command("login", url)
	cmd.Stdin, cmd.Stderr = strings.NewReader(token), &stderr
	if err := cmd.Run(); err != nil {
		u.t.Fatalf("login: %v: %s", err, &stderr)
	}
	return stderr.String()
}

func TestTokensAreMadeWhereTheServerLooksForThem(t *testing.T) {
	operator, admin, device := newSyncUser(t), newSyncUser(t), newSyncUser(t)
	server, _ := operator.Serve()
	device.Run("np", "s") // It has a database of its own.
	admin.logIn(server.URL(), operator.Run("token", "create", "boss", "--admin"))
	token := admin.Run("token", "create", "ann", "--label", "old laptop")
	device.logIn(server.URL(), token)
	admin.ends(0, "token list", "old laptop")
	admin.ends(0, "owner list", "ann")
	admin.ends(1, "owner move ann", "server's own settings")
	if _, err := os.Stat(filepath.Join(admin.Home, "tidemark.db")); err == nil {
		t.Error("the admin's device has got a database")
	}

	refuses := func(hint string) {
		t.Helper()
		if out := device.Try("token", "create", "ann"); out.Code != exitFailed || out.Stdout != "" || !strings.Contains(out.Stderr, hint) {
			t.Errorf("got %+v, want %q", out, hint)
		}
	}
	refuses("admin token")
	admin.Run("token", "revoke", token)
	refuses("unknown or revoked")
	device.Run("logout")
	device.Env = append(device.Env, "TIDEMARK_URL="+server.URL())
	refuses("does not use this machine's database")

	// On the server's machine no admin token is needed, nor any that works.
	for _, login := range []string{strings.TrimSpace(token), "tm_fromalostdatabase", ""} {
		operator.Env = append(operator.Env, "TIDEMARK_URL="+server.URL(), "TIDEMARK_TOKEN="+login)
		out := operator.Try("token", "create", "ann")
		testkit.Equal(t, "warnings", out.Stderr, "")
		device.logIn(server.URL(), out.Stdout)
	}
}

func TestLoginSaysWhatStaysBehind(t *testing.T) {
	box, laptop := newSyncUser(t), newSyncUser(t)
	for _, u := range []syncUser{box, laptop} {
		u.write("notes/f", "text")
		u.Run("sync", "notes")
		u.Run("np", "s")
		u.Run("run", "job", "--", "true")
	}
	server, _ := box.Serve()
	const counts = "1 drive, 1 plan, 1 run"
	if said := box.logIn(server.URL(), box.Run("token", "create", "me")); !strings.Contains(said, counts) || !strings.Contains(said, "token create local") {
		t.Errorf("as another owner: %q", said)
	}
	token := box.Run("token", "create", "local", "--admin")
	testkit.Equal(t, "what was said to the same owner", box.logIn(server.URL(), token), "")
	box.ends(0, "sync notes", "up to date")
	box.ends(0, "runs", "job")
	box.Run("np", "r")

	laptop.write("notes/g", "from the laptop")
	if said := laptop.logIn(server.URL(), token); !strings.Contains(said, counts) || !strings.Contains(said, "--reset") {
		t.Errorf("on another machine: %q", said)
	}
	laptop.Run("sync", "notes", "--reset")
	box.Run("sync", "notes")
	box.holds("notes/g", "from the laptop")
}

func TestTheDevicesOfARemovedOwnerKeepTheirFiles(t *testing.T) {
	s := newTenants(t)
	s.start()
	alice := s.devices["alice"]
	s.operator.ends(exitSafety, "owner remove alice", "--yes")
	s.operator.ends(0, "owner remove alice --dry-run", "1 drive, 1 run")
	alice.Run("sync", "notes")
	s.operator.ends(0, "owner remove alice --yes", "removed alice")
	alice.ends(exitFailed, "sync notes", "removed")
	alice.holds("notes/f", "alice")
	s.devices["bob"].Run("check", "--read-data")
}

func TestTheVersionFlag(t *testing.T) {
	u := testkit.NewUser(t)
	want := u.Run("version")
	testkit.Equal(t, "tidemark --version", u.Run("--version"), want)
	link := filepath.Join(t.TempDir(), "np")
	testkit.Check(t, os.Symlink(u.Binary, link))
	u.Binary = link
	testkit.Equal(t, "np --version", u.Run("--version"), want)
}
