package syncer

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/state"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
	"tidemark/shared/client"
	"tidemark/shared/database"
	"tidemark/shared/database/sqlite"
	"tidemark/shared/drive"
	"tidemark/shared/objects"
	"tidemark/shared/owners"
	"tidemark/wiring/backend"
)

const passphrase = "five words picked by dice"

// world is the real backend, in this process, and the devices that use it.
type world struct {
	t       testing.TB
	dir     string
	clock   *testkit.Clock
	backend *backend.Backend
	// rows and objects are the stores of the devices' owner.
	rows    database.DB
	objects objects.Store
	// encrypted says that the devices make or join an encrypted drive.
	encrypted bool
}

// scratch returns a folder in memory where there is one, since these tests flush a great deal.
func scratch(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp("/dev/shm", "tidemark-test-")
	if err != nil {
		return t.TempDir()
	}
	t.Cleanup(func() { testkit.Check(t, os.RemoveAll(dir)) })
	return dir
}

func newWorld(t testing.TB, env ...string) *world {
	t.Helper()
	w := &world{t: t, dir: scratch(t), clock: testkit.NewClock()}
	db, err := sqlite.Open(sqlite.Config{Path: filepath.Join(w.dir, "server", "tidemark.db")})
	testkit.Check(t, err)
	t.Cleanup(func() { testkit.Check(t, db.Close()) })
	w.backend, err = backend.Wire(t.Context(), testkit.Migrated(t, db),
		backend.Config{DataDir: filepath.Join(w.dir, "server"), Getenv: apptest.Getenv(env), Now: w.clock.Now})
	testkit.Check(t, err)
	t.Cleanup(func() { testkit.Check(t, w.backend.Owners.Close()) })
	w.rows, w.objects = testkit.OwnersDB(w.backend.DB, "tester"), w.backend.Objects
	if w.backend.Owners.Creates() {
		w.objects = objects.WithPrefix(w.objects, owners.Folder("tester"))
	}
	return w
}

func (w *world) exec(statements ...string) {
	w.t.Helper()
	batch := make([]database.Statement, len(statements))
	for i, sql := range statements {
		batch[i] = database.Stmt(sql)
	}
	_, err := w.rows.Batch(w.t.Context(), batch...)
	testkit.Check(w.t, err)
}

// cutAtFixedPlaces makes it seem that the first release has just used the drive.
func (w *world) cutAtFixedPlaces() {
	w.t.Helper()
	w.exec(fmt.Sprint("UPDATE drive SET fixed_cuts_at = ", w.clock.Now().UnixNano()))
}

func (w *world) onEachTable(statements ...string) {
	w.t.Helper()
	var all []string
	for _, table := range testkit.DriveTables(w.t, w.rows) {
		for _, sql := range statements {
			all = append(all, strings.ReplaceAll(sql, "$", table))
		}
	}
	w.exec(all...)
}

// backUp and restore treat the server's rows as an operator's backup would.
func (w *world) backUp() {
	w.onEachTable("CREATE TABLE IF NOT EXISTS backup_$ AS SELECT * FROM $", "DELETE FROM backup_$", "INSERT INTO backup_$ SELECT * FROM $")
}

func (w *world) restore() {
	w.onEachTable("DELETE FROM $", "INSERT INTO $ SELECT * FROM backup_$")
	w.clock.Advance(time.Minute)
}

// loseDatabase rebuilds the server's rows from its store.
func (w *world) loseDatabase() {
	w.t.Helper()
	testkit.LoseDrives(w.t, w.rows)
	w.clock.Advance(time.Minute)
	testkit.Must(drive.New(drive.Config{DB: w.rows, Objects: w.objects, Now: w.clock.Now}).Recover(w.t.Context()))
}

func (w *world) clean(keep string) cleanup.Result {
	w.t.Helper()
	periods, err := cleanup.ParseKeep(keep)
	testkit.Check(w.t, err)
	w.clock.Advance(time.Second)
	result, err := w.backend.Cleanup.Run(w.t.Context(), cleanup.Request{Jobs: []string{"drives", "drives.export"}, Keep: periods})
	if err != nil || len(result.Errors) > 0 {
		w.t.Fatalf("cleanup: %v %v", err, result.Errors)
	}
	return result
}

// packs lists the files of the object store.
func (w *world) packs() (paths []string) {
	_ = filepath.WalkDir(filepath.Join(w.dir, "server"), func(path string, _ fs.DirEntry, _ error) error {
		if strings.HasSuffix(path, ".zip") {
			paths = append(paths, path)
		}
		return nil
	})
	return paths
}

// device is a folder with a state of its own. Its blocks, packs and pages are tiny.
type device struct {
	*Folder
	world *world
	t     testing.TB
	dir   string
	// intercept, if set, stands between the device and the network.
	intercept func(req *http.Request, send func() (*http.Response, error)) (*http.Response, error)
	server    http.RoundTripper

	mu       sync.Mutex
	requests []string
}

func (w *world) device(name string) *device {
	w.t.Helper()
	d := &device{world: w, t: w.t, dir: filepath.Join(w.dir, name), server: api.InProcess(w.backend.Router, api.Principal{Owner: "tester"})}
	testkit.Check(w.t, os.MkdirAll(d.dir, 0o700))
	c, err := client.New(client.Config{
		URL: "http://127.0.0.1:0", Transport: d, DisableCompression: true, Backoff: func(attempt int) (time.Duration, bool) { return 0, attempt < 1 },
	})
	testkit.Check(w.t, err)
	d.Folder, err = Open(Config{Dir: d.dir, StateDir: d.dir + "-state", Client: c, AskPassphrase: func(context.Context, string, bool) (string, error) {
		return passphrase, nil
	}})
	testkit.Check(w.t, err)
	d.now, d.blockSize, d.packSize, d.pageSize, d.retryPause, d.workFactor = w.clock.Now, 16, 500, 5, 0, 1
	w.t.Cleanup(func() { testkit.Check(w.t, d.Close()) })
	return d
}

// shareMachine gives d the state folder of another device.
func (d *device) shareMachine(other *device) {
	d.config.StateDir, d.store = other.config.StateDir, state.StoreOf(other.config.StateDir, d.dir)
}

func (d *device) db() *state.DB { return testkit.Must(d.store.DB(d.t.Context())) }

// stored loads the drive and the baseline as the device has saved them, and the length of its log.
func (d *device) stored() (trees tree.Trees, logged int) {
	d.t.Helper()
	copied, logged, err := d.db().Drive(d.t.Context(), slices.Values([]drive.Item{}))
	testkit.Check(d.t, err)
	return tree.Trees{Drive: copied, Base: testkit.Must(d.db().Baseline(d.t.Context(), copied)), Rules: d.rules}, logged
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// pair returns two devices that are in sync, holding files.
func (w *world) pair(files layout) (a, b *device) {
	w.t.Helper()
	a, b = w.device("a"), w.device("b")
	a.put(files)
	a.sync()
	b.sync()
	b.has(files)
	return a, b
}

func (d *device) RoundTrip(req *http.Request) (*http.Response, error) {
	name := req.Method
	if req.Method == http.MethodPost || req.URL.Path == catalog.DriveList.Path {
		name = req.URL.Path
	}
	d.mu.Lock()
	d.requests = append(d.requests, name)
	d.mu.Unlock()
	send := func() (*http.Response, error) { return d.server.RoundTrip(req) }
	if d.intercept != nil {
		return d.intercept(req, send)
	}
	return send()
}

// count returns how many requests of the last sync had this method, or were POSTs to this path.
func (d *device) count(name string) (n int) {
	for _, request := range d.requests {
		if request == name {
			n++
		}
	}
	return n
}

// before runs do ahead of the next request that has this method or path.
func (d *device) before(name string, do func()) {
	var once sync.Once
	d.intercept = func(req *http.Request, send func() (*http.Response, error)) (*http.Response, error) {
		if req.Method == name || req.URL.Path == name {
			once.Do(do)
		}
		return send()
	}
}

// failing makes a disk operation fail, on paths with this ending.
func (d *device) failing(op, suffix string, err error) {
	d.beforeWrite = func(gotOp, path string) error {
		if gotOp == op && strings.HasSuffix(path, suffix) {
			return err
		}
		return nil
	}
}

func (d *device) try(opts Options) (*Report, error) {
	d.requests, opts.Drive, opts.Encrypt = nil, "drive", opts.Encrypt || d.world.encrypted
	return d.Sync(d.t.Context(), opts)
}

// sync requires a sync with no failure.
func (d *device) sync() *Report {
	d.t.Helper()
	return d.syncWith(Options{})
}

func (d *device) syncWith(opts Options) *Report {
	d.t.Helper()
	report, err := d.try(opts)
	if err != nil || len(report.Failures) > 0 {
		d.t.Fatalf("sync of %s: %v %v", filepath.Base(d.dir), err, report.Failures)
	}
	return report
}

// syncFailing requires a sync that fails for just these paths, and returns the first one's reason.
func (d *device) syncFailing(paths ...string) string {
	d.t.Helper()
	report, err := d.try(Options{})
	var got []string
	for _, f := range report.Failures {
		got = append(got, f.Path)
	}
	if err != nil || !cmp.Equal(paths, got) {
		d.t.Fatalf("got %v and failures %q, want failures of %q", err, report.Failures, paths)
	}
	return report.Failures[0].Reason
}

// stopped requires a sync that a safety check stops, with a message that has hint.
func (d *device) stopped(opts Options, hint string) {
	d.t.Helper()
	if _, err := d.try(opts); !errors.Is(err, ErrUnsafe) || !strings.Contains(err.Error(), hint) {
		d.t.Fatalf("got %v, want a safety stop that mentions %s", err, hint)
	}
}

// layout maps paths to content. "/" is an empty folder, "-> x" a link, and a leading "#!" an executable.
type layout map[string]string

func (d *device) path(name string) string { return filepath.Join(d.dir, name) }

func (d *device) write(name, content string) error {
	path := d.path(name)
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	if target, ok := strings.CutPrefix(content, "-> "); ok {
		return os.Symlink(target, path)
	} else if content == "/" {
		return os.Mkdir(path, 0o755)
	} else if strings.HasPrefix(content, "#!") {
		return errors.Join(os.WriteFile(path, []byte(content), 0o755), os.Chmod(path, 0o755))
	}
	return os.WriteFile(path, []byte(content), 0o644)
}

func (d *device) put(files layout) {
	d.t.Helper()
	for name, content := range files {
		testkit.Check(d.t, d.write(name, content))
	}
}

func (d *device) rm(name string) {
	d.t.Helper()
	testkit.Check(d.t, os.RemoveAll(d.path(name)))
}

func (d *device) mv(from, to string) {
	d.t.Helper()
	testkit.Check(d.t, errors.Join(os.MkdirAll(filepath.Dir(d.path(to)), 0o755), os.Rename(d.path(from), d.path(to))))
}

func (d *device) stat(name string) fs.FileInfo {
	d.t.Helper()
	info, err := os.Lstat(d.path(name))
	testkit.Check(d.t, err)
	return info
}

// files reads what is at and below a path, but for the marker.
func (d *device) files(top string) layout {
	out := layout{}
	_ = filepath.WalkDir(d.path(top), func(path string, entry fs.DirEntry, err error) error {
		name, _ := tree.Relative(d.dir, path)
		if err != nil || name == "" || name == ignore.MarkerName {
			return nil //nolint:nilerr // What is not there holds nothing.
		}
		delete(out, filepath.Dir(name))
		switch {
		case entry.IsDir():
			out[name] = "/"
		case entry.Type() == fs.ModeSymlink:
			target, _ := os.Readlink(path)
			out[name] = "-> " + target
		case entry.Type().IsRegular():
			data, _ := os.ReadFile(path)
			out[name] = string(data)
		}
		return nil
	})
	return out
}

// has requires exactly these files. The time in a conflict copy's name is left out.
func (d *device) has(want layout) {
	d.t.Helper()
	got := layout{}
	for name, content := range d.files("") {
		if before, after, ok := strings.Cut(name, ".conflict."); ok {
			name = before + ".conflict" + after[len("20240217T120000"):]
		}
		got[name] = content
	}
	if diff := cmp.Diff(want, got); diff != "" {
		d.t.Fatalf("%s (-want +got):\n%s", filepath.Base(d.dir), diff)
	}
}

// meet syncs a, b and a, and requires that both then hold these files and have nothing left to do.
func meet(a, b *device, want layout) {
	a.t.Helper()
	a.sync()
	b.sync()
	a.sync()
	for _, d := range []*device{a, b} {
		d.has(want)
		if report := d.sync(); report.Changes() > 0 || len(d.requests) != 1 {
			d.t.Fatalf("a further sync made requests %v and did %+v", d.requests, report)
		}
	}
}

func numbered(dir string, n int) layout {
	files := layout{}
	for i := range n {
		files[fmt.Sprintf("%s/%03d", dir, i)] = fmt.Sprintf("%s %d", dir, i)
	}
	return files
}
