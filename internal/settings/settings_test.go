package settings

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func load(t *testing.T, file string, env map[string]string) (*Settings, error) {
	t.Helper()
	home := t.TempDir()
	if err := os.WriteFile(filepath.Join(home, "settings"), []byte(file), 0o600); err != nil {
		t.Fatal(err)
	}
	return Load(func(name string) (string, bool) {
		if name == "TIDEMARK_HOME" {
			return home, true
		}
		value, ok := env[name]
		return value, ok
	})
}

func TestTheFileReadsTheSameHoweverItWasSaved(t *testing.T) {
	const plain = "# periods\nTIDEMARK_KEEP=a=1d,b=2d\n"
	for _, file := range []string{
		plain, "\xef\xbb\xbf" + plain, strings.ReplaceAll(plain, "\n", "\r\n"), strings.ReplaceAll(plain, "\n", "\r"),
		"\xff\xfe" + strings.Join(strings.Split(plain, ""), "\x00") + "\x00",
		`export TIDEMARK_KEEP = "a=1d,b=2d" `, "TIDEMARK_KEEP=a=1d\nTIDEMARK_KEEP='b=2d'",
		"TIDEMARK_KEEP=a=1d # short\nTIDEMARK_KEEP='b=2d'\t# it's longer",
	} {
		if s, err := load(t, file, nil); err != nil || s.Get("TIDEMARK_KEEP") != "a=1d,b=2d" {
			t.Errorf("%q: got %+v, %v", file, s, err)
		}
	}
}

func TestMistakesNameTheirLine(t *testing.T) {
	for file, want := range map[string]string{
		"\nTIDEMARK_KEPE=a=1d":                 `:2: there is no setting "TIDEMARK_KEPE"; did you mean TIDEMARK_KEEP?`,
		"TIDEMARK_PRIVATE=1":                   ":1: TIDEMARK_PRIVATE is a shell variable only",
		"words":                                ":1: write each",
		"# caf\xe9\nTIDEMARK_EXCLUDE=/caf\xe9": ":2: the value is not UTF-8",
	} {
		if _, err := load(t, file, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v", file, err)
		}
	}
}

func TestASavedTokenGoesOnlyToItsServer(t *testing.T) {
	for url, want := range map[string]string{"https://a.test/": "secret", "https://b.test": "", "": ""} {
		s, err := load(t, "TIDEMARK_URL=https://a.test\nTIDEMARK_TOKEN=secret", map[string]string{URL: url})
		if err != nil || s.Get(Token) != want || s.Get(URL) != url {
			t.Errorf("%q: got %+v, %v", url, s, err)
		}
	}
}

func TestAHashStartsACommentOnlyAfterSpaceAndOutsideQuotes(t *testing.T) {
	for line, want := range map[string]string{"/c#": "/c#", "'/a #1'": "/a #1", " # none": "", "/it's # mine": "/it's"} {
		if s, err := load(t, "TIDEMARK_EXCLUDE="+line, nil); err != nil || s.Get("TIDEMARK_EXCLUDE") != want {
			t.Errorf("%q: got %+v, %v", line, s, err)
		}
	}
}

func TestOnlyHomeIsExpandedInExclusions(t *testing.T) {
	for _, c := range []struct {
		line, want string
		warns      bool
	}{
		{"$HOME/a:${HOME}/a/*: $HOME", "~/a:~/a/*:~", false},
		{"[$]RECYCLE.BIN:a$", "[$]RECYCLE.BIN:a$", false},
		{"$HOME/a:$HOMEWORK/b", "~/a:$HOMEWORK/b", true},
		{"/home/${USER}/a", "/home/${USER}/a", true},
		{`"$HOME"/a`, `"$HOME"/a`, true},
	} {
		s, err := load(t, "TIDEMARK_EXCLUDE="+c.line, nil)
		if err != nil || s.Get("TIDEMARK_EXCLUDE") != c.want || strings.Contains(strings.Join(s.Warnings, ""), ":1: a glob") != c.warns {
			t.Errorf("%q: got %+v, %v", c.line, s, err)
		}
	}
}

func TestAutoCleanupIsNeverOnByMistake(t *testing.T) {
	for value, want := range map[string]bool{"": true, "On": true, "OFF": false, "False": false, "off # on this laptop": false} {
		if s, err := load(t, "TIDEMARK_AUTO_CLEANUP="+value, nil); err != nil || s.AutoCleanup != want {
			t.Errorf("%q: got %+v, %v", value, s, err)
		}
	}
	if _, err := load(t, "", map[string]string{"TIDEMARK_AUTO_CLEANUP": "disabled"}); err == nil || !strings.Contains(err.Error(), "use on or off") {
		t.Errorf("got %v", err)
	}
}

func TestMistakesShowNoValue(t *testing.T) {
	for _, line := range []string{
		"http://127.0.0.1:9/hook/SECRET?wait=true", "TIDEMARK_NOTIFY_URL http://h/SECRET?k=v", "TIDEMARK_TOKEN: SECRET==", "SECRET==",
		"tm_SECRET=", "TIDEMARK_TOKENtm_SECRET=", "TIDEMARK_TOKN=SECRET", "TIDEMARK_AUTO_CLEANUP=off TIDEMARK_TOKEN=SECRET", "SECRET",
		"TIDEMARK_KEEP=a=1dTIDEMARK_TOKEN=SECRET", "TIDEMARK_AUTO_CLEANUP=SECRET",
	} {
		if _, err := load(t, line, nil); err == nil || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("%q: got %v", line, err)
		}
	}
}
