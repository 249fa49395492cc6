package syncer

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/keys"
	"tidemark/internal/testkit"
	"tidemark/shared/catalog"
)

func newEncryptedWorld(t *testing.T) *world {
	w := newWorld(t)
	w.encrypted = true
	return w
}

// joiner returns a new device that does not pass Encrypt, and has this to unlock the drive with.
func (w *world) joiner(name, typed string) (*device, func() (*Report, error)) {
	d := w.device(name)
	d.config.Passphrase, d.config.AskPassphrase = typed, nil
	return d, func() (*Report, error) {
		d.requests = nil
		return d.Sync(w.t.Context(), Options{Drive: "drive"})
	}
}

// refused requires an error of a kind, with a hint, before which the device has only asked for the drive.
func (d *device) refused(err, kind error, hint string) {
	d.t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), hint) {
		d.t.Fatalf("got %v, want %q with %q", err, kind, hint)
	}
	if asked := d.count(catalog.DriveFind.Path) + d.count(catalog.DriveDelta.Path); asked != len(d.requests) {
		d.t.Fatalf("it made the requests %v", d.requests)
	}
}

func (d *device) keyFile() string {
	return keys.In(d.config.StateDir).Path(testkit.Must(d.store.Head(d.t.Context())).Drive.KeyID)
}

func TestTheServerSeesNoNameContentOrPlainHash(t *testing.T) {
	w := newEncryptedWorld(t)
	a, b := w.largePair()
	var mu sync.Mutex
	var seen []byte
	for _, d := range []*device{a, b} {
		d.config.Device = "SECRET-laptop"
		d.intercept = func(req *http.Request, send func() (*http.Response, error)) (*http.Response, error) {
			var body []byte
			if req.Body != nil {
				body = testkit.Must(io.ReadAll(req.Body))
				req.Body = io.NopCloser(bytes.NewReader(body))
			}
			mu.Lock()
			seen = append(append(seen, req.URL.String()...), body...)
			mu.Unlock()
			return send()
		}
	}
	const oddSize = 300_007
	random := noise(1, oddSize)
	files := layout{
		"SECRET-dir/SECRET-name": "SECRET text", "SECRET-link": "-> SECRET-target", "SECRET-empty": "", "SECRET-run": "#!SECRET",
		"SECRET-large": random, "SECRET-small": random[:50_003], strings.Repeat("é", 127) + "x": "255 bytes of name",
	}
	a.put(files)
	then := time.Date(2001, 2, 3, 4, 5, 6, 7, time.UTC)
	testkit.Check(t, errors.Join(os.Chtimes(a.path("SECRET-run"), then, then), os.Chmod(a.path("SECRET-dir"), 0o700)))
	meet(a, b, files)
	testkit.Equal(t, "the time", b.stat("SECRET-run").ModTime().UTC(), then)
	testkit.Equal(t, "the mode", b.stat("SECRET-dir").Mode().Perm(), 0o700)

	a.mv("SECRET-dir", "SECRET-moved")
	a.put(layout{"SECRET-run": "#!SECRET a"})
	b.put(layout{"SECRET-run": "#!SECRET b"})
	testkit.Equal(t, "moved", a.sync().Moved, 1)
	testkit.Equal(t, "conflicts", b.sync().Conflicts, 1)
	a.rm("SECRET-large")
	a.sync()
	testkit.Equal(t, "the device of the conflict", testkit.Must(a.Conflicts(t.Context(), false))[0].Device, "SECRET-laptop")
	testkit.Equal(t, "versions", len(testkit.Must(a.Versions(t.Context(), "SECRET-run"))), 2)
	_, _, err := b.Restore(t.Context(), "SECRET-large", Moment{})
	testkit.Check(t, err)
	testkit.Equal(t, "the restored file is whole", b.files("")["SECRET-large"] == random, true)

	testkit.Check(t, filepath.WalkDir(filepath.Join(w.dir, "server"), func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			seen = append(seen, testkit.Must(os.ReadFile(path))...)
		}
		return err
	}))
	secrets := []string{"SECRET", "ééé", passphrase, random[:16], "2001-02-03", fmt.Sprint(then.UnixNano()), `"executable":true`, `"privacy"`, ":300007", ":50003"}
	for _, content := range files {
		secrets = append(secrets, fmt.Sprintf("%x", sha256.Sum256([]byte(strings.TrimPrefix(content, "-> ")))))
	}
	for _, secret := range secrets {
		if bytes.Contains(seen, []byte(secret)) {
			t.Errorf("the server has seen %q", secret)
		}
	}
}

func TestADeviceJoinsWithThePassphraseOrTheRecoveryKey(t *testing.T) {
	w := newEncryptedWorld(t)
	a, shown := w.device("a"), ""
	a.config.ShowRecoveryKey = func(_, recoveryKey string) { shown += recoveryKey }
	a.put(layout{"f": "1"})
	recoveryKey := a.sync().RecoveryKey
	if a.sync().RecoveryKey != "" || shown != recoveryKey || len(shown) < 40 {
		t.Fatalf("the recovery key is %q, and %q was shown", recoveryKey, shown)
	}
	for i, typed := range []string{passphrase, recoveryKey, strings.ToLower(strings.ReplaceAll(recoveryKey, "-", " "))} {
		d, sync := w.joiner(fmt.Sprint(i), typed)
		testkit.Equal(t, "encrypted", testkit.Must(sync()).Encrypted, true)
		d.config.Passphrase = ""
		testkit.Must(sync())
		d.has(layout{"f": "1"})
		testkit.Equal(t, "the key's mode", testkit.Must(os.Stat(d.keyFile())).Mode().Perm(), 0o600)
	}
}

func TestWithoutTheRightPassphraseNothingIsSentOrLeftBehind(t *testing.T) {
	w := newEncryptedWorld(t)
	a, _ := w.pair(layout{"f": "1"})
	for i, c := range []struct {
		typed, hint string
		kind        error
	}{{"wrong", "wrong passphrase", ErrUnsafe}, {passphrase + " ", "wrong passphrase", ErrUnsafe}, {"", "TIDEMARK_PASSPHRASE", ErrUsage}} {
		d, sync := w.joiner(fmt.Sprint(i), c.typed)
		d.put(layout{"mine": "2"})
		_, err := sync()
		d.refused(err, c.kind, c.hint)
		if exists(d.path(ignore.MarkerName)) || d.store.Exists() {
			t.Error("the folder has been bound")
		}
	}
	neighbour, sync := w.joiner("neighbour", "wrong")
	neighbour.shareMachine(a)
	_, err := sync()
	neighbour.refused(err, ErrUnsafe, "wrong passphrase")
	neighbour.config.Passphrase = ""
	testkit.Equal(t, "downloads with the machine's key", testkit.Must(sync()).Downloaded, 1)
}

func TestAPlainDriveIsCopiedAndNotConverted(t *testing.T) {
	w := newWorld(t)
	a, _ := w.pair(layout{"f": "1"})
	for _, d := range []*device{a, w.device("new")} {
		_, err := d.try(Options{Encrypt: true})
		d.refused(err, ErrUnsafe, "--reset --encrypt --drive drive-encrypted")
	}
	report := testkit.Must(a.Sync(t.Context(), Options{Reset: true, Encrypt: true, Drive: "drive-encrypted"}))
	if !report.Encrypted || report.Uploaded != 1 {
		t.Errorf("got %+v", report)
	}
	_, err := a.try(Options{Reset: true})
	a.refused(err, ErrUnsafe, "has been synced with an encrypted drive")
}

func TestAPassphraseWithoutEncryptMakesNoPlainDrive(t *testing.T) {
	w := newWorld(t)
	d, sync := w.joiner("a", passphrase)
	_, err := sync()
	d.refused(err, ErrUsage, "--encrypt")
	testkit.Equal(t, "drives", testkit.Int(t, w.backend.DB, "SELECT count(*) FROM drive"), 0)
}

func TestADryRunMakesNoKey(t *testing.T) {
	w := newEncryptedWorld(t)
	a, b := w.device("a"), w.device("b")
	a.put(layout{"f": "1"})
	if report := a.syncWith(Options{DryRun: true}); !report.Encrypted || !report.Created || report.RecoveryKey != "" || exists(a.config.StateDir) {
		t.Errorf("got %+v", report)
	}
	a.sync()
	if report := b.syncWith(Options{DryRun: true}); report.Downloaded != 1 || exists(b.config.StateDir) {
		t.Errorf("got %+v", report)
	}
}

func TestTheSecondOfTwoDevicesThatMakeADriveJoinsIt(t *testing.T) {
	w := newEncryptedWorld(t)
	a, b := w.device("a"), w.device("b")
	a.put(layout{"a": "1"})
	b.put(layout{"b": "2"})
	b.config.AskPassphrase = func(context.Context, string, bool) (string, error) {
		a.sync()
		return passphrase, nil
	}
	testkit.Equal(t, "its recovery key", b.sync().RecoveryKey, "")
	meet(a, b, layout{"a": "1", "b": "2"})
}

func TestANewPassphraseOrRecoveryKeySendsNoData(t *testing.T) {
	w := newEncryptedWorld(t)
	a, b := w.device("a"), w.device("b")
	a.put(layout{"f": "1"})
	oldKey := a.sync().RecoveryKey
	b.sync()
	a.requests = nil
	// The two spell one passphrase in two Unicode forms.
	testkit.Must(a.SetPassphrase(t.Context(), func(string) (string, error) { return "caf\u00e9", nil }))
	testkit.Equal(t, "requests", a.requests, []string{catalog.DriveList.Path, catalog.DriveFind.Path, catalog.DriveKeyring.Path})
	opens := func(typed string) bool {
		_, sync := w.joiner(fmt.Sprint("joiner-", time.Now().UnixNano()), typed)
		_, err := sync()
		return err == nil
	}
	testkit.Equal(t, "what opens it", []bool{opens(passphrase), opens("cafe\u0301"), opens(oldKey)}, []bool{false, true, true})

	_, newKey, err := b.ReplaceRecoveryKey(t.Context())
	testkit.Check(t, err)
	testkit.Equal(t, "what opens it now", []bool{opens(passphrase), opens("caf\u00e9"), opens(oldKey), opens(newKey)}, []bool{false, true, false, true})
	b.put(layout{"f": "2"})
	meet(b, a, layout{"f": "2"})
}

func TestALostKeyIsAskedForAgain(t *testing.T) {
	for name, lose := range map[string]func(path string) error{
		"missing": os.Remove, "damaged": func(path string) error { return os.Truncate(path, 20) },
	} {
		t.Run(name, func(t *testing.T) {
			a, b := newEncryptedWorld(t).pair(layout{"f": "1"})
			testkit.Check(t, lose(a.keyFile()))
			a.put(layout{"f": "2"})
			a.config.AskPassphrase = nil
			_, err := a.try(Options{})
			a.refused(err, ErrUsage, "TIDEMARK_PASSPHRASE")
			a.config.Passphrase = passphrase
			meet(a, b, layout{"f": "2"})
		})
	}
}

func TestADriveThatIsMadeAnewHasTheSameKey(t *testing.T) {
	w := newEncryptedWorld(t)
	w.backUp()
	a, b := w.pair(layout{"f": "1"})
	w.restore()
	meet(a, b, layout{"f": "1"})
	c, sync := w.joiner("c", passphrase)
	testkit.Must(sync())
	c.has(layout{"f": "1"})
}

func TestSealedPacksAreRepackedAndMended(t *testing.T) {
	w := newEncryptedWorld(t)
	a, _ := w.largePair()
	files := layout{"kept": strings.Repeat("kept ", 100), "also": noise(1, 1000)}
	a.put(files)
	a.put(layout{"gone": noise(2, 9000)})
	a.sync()
	a.rm("gone")
	a.sync()
	w.clean("versions=0s,dead-packs=0s,orphans=0s")
	pack := w.packs()[0]
	data := testkit.Must(os.ReadFile(pack))
	if len(w.packs()) != 1 || len(data) > 2000 {
		t.Fatalf("%d packs are left, the first with %d bytes", len(w.packs()), len(data))
	}
	data[500] ^= 1
	testkit.Check(t, os.WriteFile(pack, data, 0o600))
	c := w.largeDevice("c")
	c.syncFailing("also")
	meet(a, c, files)
}

func TestARecoveryKeyMakesNoDrive(t *testing.T) {
	w := newEncryptedWorld(t)
	d, _ := w.joiner("b", w.device("a").sync().RecoveryKey)
	_, err := d.Sync(t.Context(), Options{Drive: "dirve", Encrypt: true})
	d.refused(err, ErrUnsafe, "no drive \"dirve\"")
}

func TestAReplacedPassphraseDoesNotComeBackThroughAnotherDevice(t *testing.T) {
	w := newEncryptedWorld(t)
	w.backUp()
	a, b := w.pair(layout{"f": "1"})
	testkit.Must(a.SetPassphrase(t.Context(), func(string) (string, error) { return "new", nil }))
	b.sync()
	w.exec("UPDATE drive SET keyring = 'damaged'")
	b.sync()
	w.restore()
	b.sync()
	_, withOld := w.joiner("c", passphrase)
	_, withNew := w.joiner("d", "new")
	if _, err := withOld(); !errors.Is(err, ErrUnsafe) {
		t.Errorf("with the old passphrase: %v", err)
	}
	testkit.Must(withNew())
}

func TestAnEncryptedFolderStaysOutOfAPlainOneAroundIt(t *testing.T) {
	w := newWorld(t)
	outer, other := w.pair(layout{"keys/deep/old": "1"})
	watch := outer.newWatch(Watcher{})
	defer watch.events.Close()
	for range 2 {
		testkit.Must(watch.sync(t.Context(), &Options{}))
	}
	inner := w.device("inner")
	inner.Folder = testkit.Must(Open(Config{Dir: outer.path("keys"), StateDir: outer.config.StateDir, Client: inner.config.Client, Passphrase: passphrase}))
	inner.workFactor = 1
	testkit.Must(inner.Sync(t.Context(), Options{Drive: "keys", Encrypt: true}))

	outer.put(layout{"keys/deep/secret": "2", "public": "3"})
	testkit.Equal(t, "uploads by a watch", testkit.Must(watch.sync(t.Context(), &Options{})).Uploaded, 1)
	if reason := outer.syncFailing("keys"); !strings.Contains(reason, "encrypted drive") {
		t.Error(reason)
	}
	other.sync()
	other.has(layout{"keys/deep/old": "1", "public": "3"})
}
