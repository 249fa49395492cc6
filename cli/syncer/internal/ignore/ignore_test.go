package ignore

import (
	"strings"
	"testing"
)

func rulesOf(t *testing.T, outer *Rules, dir, text string) *Rules {
	t.Helper()
	file, err := Parse([]byte(text))
	if err != nil {
		t.Fatalf("%q: %v", text, err)
	}
	return outer.With(dir, file)
}

func TestMatch(t *testing.T) {
	// A path that ends in a slash is a folder.
	for _, c := range []struct{ rules, ignored, kept string }{
		{"*.log", "a.log,d/a.log,.log,a.log/", "a.logs,log"},
		{"build/", "build/,d/build/", "build,builder/"},
		{"/top", "top,top/", "d/top"},
		{"a/b", "a/b", "d/a/b,a"},
		{"**/x/y", "x/y,d/e/x/y", "x/d/y"},
		{"a/**/z", "a/z,a/b/c/z", "b/a/z,a/b"},
		{"a/**", "a/b,a/b/c", "a/"},
		{"a/*", "a/b", "a/b/c"},
		{"*.log\n!keep.log", "a.log", "keep.log,d/keep.log"},
		{"# note\n\\#x\n\\!y", "#x,!y", "# note"},
		{"a  \nb\\ ", "a,b ", "a ,b"},
		{"[!a-c]?", "dx", "ax,d"},
		{"v[[:digit:]]\n[a-]\n[]x]", "v1,-,a,],x", "va,b"},
		{"cafe\u0301", "caf\u00e9", "cafe"},
		{"\ufeffa\r\nb\r\n", "a,b", "c"},
		{"\xff\xfea\x00\r\x00\n\x00b\x00", "a,b", "c"},
		{"# caf\xe9\na", "a", "b"},
	} {
		rules := rulesOf(t, New(), "", c.rules)
		for paths, want := range map[string]bool{c.ignored: true, c.kept: false} {
			for path := range strings.SplitSeq(paths, ",") {
				name, isDir := strings.CutSuffix(path, "/")
				if got := rules.Match(name, isDir); got != want {
					t.Errorf("rules %q, path %q: ignored = %v", c.rules, path, got)
				}
			}
		}
	}
}

func TestAnInnerFileOverridesAnOuterOne(t *testing.T) {
	rules := rulesOf(t, rulesOf(t, New(), "", "*.log"), "d", "!keep.log\n/only")
	for path, want := range map[string]bool{"d/a.log": true, "d/keep.log": false, "d/only": true, "d/e/only": false} {
		if got := rules.Match(path, false); got != want {
			t.Errorf("%s: ignored = %v", path, got)
		}
	}
}

func TestUnclearRulesAreRefusedByLine(t *testing.T) {
	for _, text := range []string{"ok\n[abc", "ok\nend\\", "ok\ncaf\xe9"} {
		if _, err := Parse([]byte(text)); err == nil || !strings.Contains(err.Error(), "line 2") {
			t.Errorf("%q: got %v", text, err)
		}
	}
}
