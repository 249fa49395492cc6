package settings

import (
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

func only(name, value string) func(string) (string, bool) {
	return func(asked string) (string, bool) {
		if asked != name {
			return "", false
		}
		return value, true
	}
}

func TestTheFoldersDoNotFollowTheCurrentOne(t *testing.T) {
	home := t.TempDir()
	t.Setenv("HOME", home)
	t.Chdir(t.TempDir())
	for _, c := range []struct{ name, value, want string }{
		{"TIDEMARK_HOME", "~/state", "state"},
		{"TIDEMARK_HOME", "", ".local/share/tidemark"},
		{"XDG_DATA_HOME", home + "/data", "data/tidemark"},
		{"XDG_DATA_HOME", "data", ".local/share/tidemark"},
		{"XDG_DATA_HOME", "~/data", ".local/share/tidemark"},
	} {
		if s, err := Load(only(c.name, c.value)); err != nil || s.DataDir != filepath.Join(home, c.want) || s.Warnings != nil {
			t.Errorf("%s=%s: got %+v, %v", c.name, c.value, s, err)
		}
	}
}

func TestARelativePathIsUsedWithAWarning(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	warnsOf := func(name string, s *Settings) bool {
		return len(s.Warnings) == 1 && strings.HasPrefix(s.Warnings[0], name) && strings.Contains(s.Warnings[0], "is a relative path")
	}
	for _, value := range []string{"state", ".", "~me/state", "$HOME/state"} {
		if s, err := Load(only("TIDEMARK_HOME", value)); err != nil || s.DataDir != filepath.Join(dir, value) || !warnsOf("TIDEMARK_HOME", s) {
			t.Errorf("%s: got %+v, %v", value, s, err)
		}
	}
	if s, err := load(t, "TIDEMARK_DB_URL=file:my.db", nil); err != nil || !warnsOf("TIDEMARK_DB_URL", s) {
		t.Errorf("a relative database: got %+v, %v", s, err)
	}
	t.Setenv("HOME", "me")
	if s, err := Load(only("", "")); err != nil || !warnsOf("HOME", s) {
		t.Errorf("a relative HOME: got %+v, %v", s, err)
	}
}

func TestWithoutHOMETheAccountsHomeIsUsed(t *testing.T) {
	account, err := user.LookupId(strconv.Itoa(os.Getuid()))
	if err != nil {
		t.Skip("this user has no account")
	}
	t.Setenv("HOME", "")
	if s, err := LoadEnvironment(only("", "")); err != nil || s.DataDir != filepath.Join(account.HomeDir, ".local/share/tidemark") {
		t.Errorf("got %+v, %v", s, err)
	}
}
