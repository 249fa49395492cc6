//go:build linux || darwin

package syncer

import (
	"bytes"
	"io/fs"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"tidemark/cli/syncer/internal/ignore"
	"tidemark/internal/testkit"
)

type modes map[string]fs.FileMode

func (d *device) chmod(all modes) {
	for name, mode := range all {
		testkit.Check(d.t, os.Chmod(d.path(name), mode))
	}
}

func (d *device) hasModes(want modes) {
	d.t.Helper()
	for name, mode := range want {
		if got := d.stat(name).Mode().Perm(); got != mode {
			d.t.Errorf("%s is %v, want %v", d.path(name), got, mode)
		}
	}
}

func setUmask(t *testing.T, mask int) {
	old := syscall.Umask(mask)
	t.Cleanup(func() { syscall.Umask(old) })
}

func (w *world) requireNotStored(secret string) {
	w.t.Helper()
	for _, path := range w.packs() {
		if bytes.Contains(testkit.Must(os.ReadFile(path)), []byte(secret)) {
			w.t.Errorf("%q is in the store", secret)
		}
	}
}

func TestPrivacyTravels(t *testing.T) {
	setUmask(t, 0o022)
	a, b := newWorld(t).pair(layout{"later/f": "1"})
	files := layout{"ssh/key": "2", "team/plan": "3", "run": "#!", "open": "4", "later/f": "1"}
	want := modes{"ssh": 0o700, "ssh/key": 0o600, "team": 0o750, "team/plan": 0o640, "run": 0o700, "open": 0o644, "later": 0o700, "later/f": 0o600}
	a.put(files)
	a.chmod(want)
	meet(a, b, files)
	b.hasModes(want)

	// A folder that a move needs is made as private as it is.
	a.put(layout{"vault": "/"})
	a.chmod(modes{"vault": 0o700})
	a.mv("open", "vault/open")
	meet(a, b, a.files(""))
	b.hasModes(modes{"vault": 0o700})
}

func TestNothingOnTheDiskIsOpenedUp(t *testing.T) {
	setUmask(t, 0o022)
	w := newWorld(t)
	a, b := w.pair(layout{"chmod": "1", "saved": "2"})
	a.chmod(modes{"chmod": 0o600, "saved": 0o600})
	meet(a, b, a.files(""))
	a.chmod(modes{"chmod": 0o644})
	a.rm("saved")
	a.put(layout{"saved": "by an editor that makes a new file"})
	meet(a, b, a.files(""))
	a.hasModes(modes{"chmod": 0o644})
	b.hasModes(modes{"chmod": 0o600, "saved": 0o600})
	c := w.device("c")
	c.sync()
	c.hasModes(modes{"chmod": 0o644, "saved": 0o600})
}

func TestAStrictUmaskDoesNotSpread(t *testing.T) {
	setUmask(t, 0o022)
	a, b := newWorld(t).pair(layout{})
	a.put(layout{"d/f": "1"})
	a.sync()
	setUmask(t, 0o077)
	meet(b, a, layout{"d/f": "1"})
	a.hasModes(modes{"d": 0o755, "d/f": 0o644})
	b.hasModes(modes{"d": 0o700, "d/f": 0o600})
}

func TestEqualFilesTakeTheStricterPrivacy(t *testing.T) {
	setUmask(t, 0o022)
	w := newWorld(t)
	a, b, files := w.device("a"), w.device("b"), layout{"x/f": "1", "y/f": "2"}
	a.put(files)
	b.put(files)
	a.chmod(modes{"x": 0o700, "x/f": 0o600})
	b.chmod(modes{"y": 0o700, "y/f": 0o600})
	meet(a, b, files)
	for _, d := range []*device{a, b} {
		d.hasModes(modes{"x": 0o700, "x/f": 0o600, "y": 0o700, "y/f": 0o600})
	}
}

func TestAConflictOpensNothingUp(t *testing.T) {
	setUmask(t, 0o022)
	for _, theirs := range []fs.FileMode{0o600, 0o644} {
		a, b := newWorld(t).pair(layout{"key": "0"})
		a.put(layout{"key": "theirs"})
		b.put(layout{"key": "mine"})
		a.chmod(modes{"key": theirs})
		b.chmod(modes{"key": 0o600})
		meet(a, b, layout{"key": "theirs", "key.conflict": "mine"})
		copyPath := testkit.Must(b.Conflicts(t.Context(), false))[0].CopyPath
		a.hasModes(modes{"key": theirs, copyPath: 0o600})
		b.hasModes(modes{"key": 0o600, copyPath: 0o600})
	}
}

func TestAConflictCopyIsAsPrivateAsItsFile(t *testing.T) {
	setUmask(t, 0o022)
	a, b := newWorld(t).pair(layout{"key": "0"})
	a.put(layout{"key": "theirs"})
	a.chmod(modes{"key": 0o600})
	b.put(layout{"key": "mine"})
	meet(a, b, layout{"key": "theirs", "key.conflict": "mine"})
	a.hasModes(modes{"key": 0o600, testkit.Must(a.Conflicts(t.Context(), false))[0].CopyPath: 0o600})
}

func TestARestoreOpensNothingUp(t *testing.T) {
	setUmask(t, 0o022)
	for _, path := range []string{"ssh/key", "ssh", ""} {
		w := newWorld(t)
		a, b := w.pair(layout{"ssh/key": "1"})
		whilePublic := w.clock.Now().Add(time.Minute)
		w.clock.Advance(time.Hour)
		a.chmod(modes{"ssh": 0o700, "ssh/key": 0o600})
		a.sync()
		a.rm("ssh")
		meet(a, b, layout{})
		b.restore(path, Moment{At: whilePublic}, 1)
		b.hasModes(modes{"ssh": 0o700, "ssh/key": 0o600})
	}
}

func TestAReplacedFileKeepsItsGroup(t *testing.T) {
	a, b := newWorld(t).pair(layout{"f": "1"})
	const group = 4242
	if os.Chown(b.path("f"), -1, group) != nil {
		t.Skip("this user cannot give a file to another group")
	}
	b.chmod(modes{"f": 0o640})
	a.put(layout{"f": "2"})
	meet(a, b, layout{"f": "2"})
	if st, ok := b.stat("f").Sys().(*syscall.Stat_t); !ok || st.Gid != group {
		t.Errorf("the group is %d", st.Gid)
	}
}

func TestAMoveExposesNothingIgnored(t *testing.T) {
	for name, c := range map[string]struct {
		files  layout
		theirs func(*device)
		// at is where the secret ends up.
		at string
	}{
		"an anchored rule":        {layout{ignore.FileName: "/app/.env"}, func(d *device) { d.mv("app", "web") }, "app/.env"},
		"a rule for any folder":   {layout{ignore.FileName: ".env"}, func(d *device) { d.mv("app", "web") }, "web/.env"},
		"a rule that moves along": {layout{"app/" + ignore.FileName: "/.env"}, func(d *device) { d.mv("app", "web") }, "web/.env"},
		"a rule that is updated": {layout{ignore.FileName: "/app/.env"}, func(d *device) {
			d.mv("app", "web")
			d.put(layout{ignore.FileName: "/web/.env"})
		}, "web/.env"},
		"a rule that lets it through there": {layout{ignore.FileName: ".env", "open/" + ignore.FileName: "!.env"}, func(d *device) {
			d.mv("app", "open/app")
		}, "app/.env"},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			c.files["app/main.go"] = "code"
			a, b := w.pair(c.files)
			b.put(layout{"app/.env": "secret"})
			c.theirs(a)
			a.sync()
			b.sync()
			b.sync()
			w.requireNotStored("secret")
			want := a.files("")
			want[c.at] = "secret"
			b.has(want)
		})
	}
}

func TestAConflictCopyExposesNothingIgnored(t *testing.T) {
	w := newWorld(t)
	a, b := w.pair(layout{ignore.FileName: "/app/.env"})
	a.put(layout{"app": "a file"})
	b.put(layout{"app/.env": "secret", "app/f": "1"})
	a.sync()
	if reason := b.syncFailing("app"); !strings.Contains(reason, "app/.env") {
		t.Error(reason)
	}
	w.requireNotStored("secret")
}

func TestRulesComeBeforeDownloads(t *testing.T) {
	w := newWorld(t)
	a, _ := w.pair(layout{"big.iso": "1", "new/deep/x.log": "2", "new/deep/kept": "3", "gone/f": "4"})
	a.put(layout{ignore.FileName: "*.iso\ngone/", "new/deep/" + ignore.FileName: "*.log"})
	a.sync()
	c := w.device("c")
	c.sync()
	c.has(layout{ignore.FileName: "*.iso\ngone/", "new/deep/" + ignore.FileName: "*.log", "new/deep/kept": "3"})
}

func TestNothingPassesRulesThatHaveNotArrived(t *testing.T) {
	for name, prepare := range map[string]func(*device){
		"they conflict":       func(d *device) { d.put(layout{"d/" + ignore.FileName: "other"}) },
		"they cannot be read": func(d *device) { d.failing("rename", ignore.FileName, syscall.EIO) },
	} {
		w := newWorld(t)
		a, b := w.pair(layout{"d/f": "1"})
		a.put(layout{"d/" + ignore.FileName: ".env"})
		a.sync()
		b.put(layout{"d/.env": "secret", "outside": "2"})
		prepare(b)
		testkit.Must(b.try(Options{}))
		w.requireNotStored("secret")
		if a.sync(); !exists(a.path("outside")) {
			t.Errorf("%s: the rest was held back too", name)
		}
	}
}
