package syncer

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/keys"
	"tidemark/cli/syncer/internal/reconcile"
	"tidemark/cli/syncer/internal/scan"
	"tidemark/cli/syncer/internal/state"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/internal/testkit"
	"tidemark/shared/drive"
)

var (
	simFirst = flag.Uint64("sim.first", 1, "the simulation's first seed")
	simSeeds = flag.Uint64("sim.seeds", 200, "how many seeds the simulation runs")
)

// TestSimulation runs the real engine on three devices against the real backend, with users editing,
// and crashes, lost replies, store errors, full disks, cleanup, restores from a backup and lost
// databases at any step. The devices must converge, and content may vanish only where a user removed it. Two of them
// watch: they keep their trees and follow real file events, and each of their plans must be the one
// that a full scan gives. Of three seeds, one has an encrypted drive, and on one the third device behaves
// as the first release did. In every second hundred, the owner has a database of their own.
func TestSimulation(t *testing.T) {
	// Opening the databases costs more than a seed, so a world serves many.
	const perWorld = 100
	for first, end := *simFirst, *simFirst+*simSeeds; first < end && !t.Failed(); first += perWorld {
		t.Run(fmt.Sprint(first), func(t *testing.T) {
			w := newWorld(t, []string{"", testkit.OwnerFiles}[(first-1)/perWorld%2])
			devices := []*device{w.device("a"), w.device("b"), w.device("c")}
			checked := 0
			watches := map[*device]*watch{}
			for _, d := range devices[:2] {
				watches[d] = d.newWatch(Watcher{})
				t.Cleanup(watches[d].events.Close)
			}
			for seed := first; seed < min(first+perWorld, end); seed++ {
				s := &simulation{world: w, devices: devices, watches: watches, rand: rand.New(rand.NewPCG(seed, 0)), fate: map[string]bool{}, busy: map[*device]bool{}}
				s.run(seed)
				checked += s.plansChecked
			}
			if checked == 0 {
				t.Error("no partial plan was checked")
			}
		})
	}
}

type simulation struct {
	*world
	devices []*device
	watches map[*device]*watch
	// plansChecked counts the plans that were compared with those of a full scan.
	plansChecked int
	rand         *rand.Rand
	log          []string
	// fate holds all content ever written: true until a user overwrites or deletes it.
	fate map[string]bool
	busy map[*device]bool
	// backups says that this seed restores the database, and backedUp that there is a backup.
	backups, backedUp bool
	// losses says that this seed loses the database, and recovers it from the store.
	losses bool
	// rules says that this seed's users write ignore files, until the devices are to converge.
	rules bool
	// older is the device that behaves as the first release did, if any.
	older *device
}

func (s *simulation) logf(format string, args ...any) {
	s.log = append(s.log, strings.Repeat("    ", len(s.busy))+fmt.Sprintf(format, args...))
}

func (s *simulation) run(seed uint64) {
	defer func() {
		if cause := recover(); cause != nil {
			s.t.Errorf("seed %d panicked", seed)
			panic(cause)
		}
		if s.t.Failed() {
			s.t.Logf("%s\nseed %d failed; repeat it with -run TestSimulation -sim.first %[2]d -sim.seeds 1", strings.Join(s.log, "\n"), seed)
		}
	}()
	s.wipe()
	s.encrypted = seed%3 == 1
	if seed%3 == 2 {
		s.older = s.devices[2]
		defer func(server http.RoundTripper) { s.older.server = server }(s.older.server)
		s.older.server = olderServer{s.older.server}
	}
	s.backups, s.rules = s.rand.IntN(4) == 0, s.rand.IntN(4) == 0
	s.losses = !s.backups && seed%4 == 0
	for range 6 {
		s.edit(s.devices[0])
	}
	for _, d := range s.devices {
		s.sync(d, s.rand.IntN(4) == 0)
	}
	for range 12 {
		d := s.devices[s.rand.IntN(len(s.devices))]
		for range s.rand.IntN(4) {
			s.edit(d)
		}
		if s.rand.IntN(4) > 0 {
			s.sync(d, s.rand.IntN(2) == 0)
		}
		if s.rand.IntN(5) == 0 {
			s.operate()
		}
	}
	if s.rules {
		s.removeRules()
	}
	s.converge()
	s.audit()
}

func (s *simulation) wipe() {
	testkit.LoseDrives(s.t, s.rows)
	s.clock.Set(time.Now().Truncate(time.Hour))
	testkit.Check(s.t, os.RemoveAll(filepath.Join(s.dir, "server", "objects", s.backend.Info.Prefix)))
	for _, d := range s.devices {
		d.workers = 1    // So that a seed takes the same steps each time.
		d.blockSize = 64 // A block of this size can be compressed.
		testkit.Check(s.t, os.RemoveAll(filepath.Dir(keys.In(d.config.StateDir).Path("any"))))
		testkit.Check(s.t, errors.Join(os.RemoveAll(d.dir), os.RemoveAll(d.store.Dir), os.Mkdir(d.dir, 0o700), os.MkdirAll(d.store.Dir, 0o700)))
		testkit.Check(s.t, d.db().Apply(s.t.Context(), "", time.Now(), state.Update{Binding: &state.Binding{Path: d.dir}}))
	}
}

// operate does something on the server.
func (s *simulation) operate() {
	switch {
	case s.losses && s.rand.IntN(2) == 0:
		s.logf("the database is lost")
		s.loseDatabase()
	case s.backups && !s.backedUp:
		s.logf("back up")
		s.backUp()
		s.backedUp = true
	case s.backups && s.rand.IntN(3) > 0:
		s.logf("restore")
		s.restore()
	case s.backups:
		s.logf("cleanup") // A backup is only good while its packs are kept.
		s.clean("versions=0s,dead-packs=forever,orphans=forever")
	default:
		s.logf("cleanup")
		s.clock.Advance(time.Duration(s.rand.IntN(3)) * time.Hour)
		s.clean("versions=0s,dead-packs=0s,orphans=0s")
	}
}

// somewhere returns a path that is likely to collide with another device's.
func (s *simulation) somewhere(d *device) string {
	names := []string{"a", "b", "c.txt", "d"}
	dir := []string{"", "", "d", "d", "a", "d/a", "e"}[s.rand.IntN(7)]
	path := filepath.Join(dir, names[s.rand.IntN(len(names))])
	// Users here do not write through links.
	for above := dir; above != "" && above != "."; above = filepath.Dir(above) {
		if info, err := os.Lstat(d.path(above)); err == nil && !info.IsDir() {
			path = above
		}
	}
	return path
}

// something returns a file or folder that exists, if there is one.
func (s *simulation) something(d *device) string {
	paths := slices.DeleteFunc(slices.Sorted(maps.Keys(d.files(""))), func(path string) bool { return ignore.IsTemp(filepath.Base(path)) })
	if len(paths) == 0 {
		return s.somewhere(d)
	}
	path := paths[s.rand.IntN(len(paths))]
	if dir := filepath.Dir(path); dir != "." && s.rand.IntN(3) == 0 {
		return dir
	}
	return path
}

// discard removes a path as its user's own decision.
func (s *simulation) discard(d *device, path string) {
	for name, content := range d.files(path) {
		if _, written := s.fate[content]; written && !ignore.IsTemp(filepath.Base(name)) {
			s.fate[content] = false
		}
	}
}

// writeRules replaces the ignore file of some folder.
func (s *simulation) writeRules(d *device) {
	path := filepath.Join(filepath.Dir(s.somewhere(d)), ignore.FileName)
	content := []string{"a", "d/", "*.txt", "/b", "d/a", "*\n!d\n!.tidemarkignore", "!a"}[s.rand.IntN(7)] + fmt.Sprintf("\n# %03d", len(s.fate))
	s.logf("%s writes %s = %q", filepath.Base(d.dir), path, content)
	s.discard(d, path)
	d.rm(path)
	d.put(layout{path: content})
	s.fate[content] = false
}

// removeRules has the users delete every ignore file, also those that arrive meanwhile.
func (s *simulation) removeRules() {
	for found := true; found; {
		found = false
		for _, d := range slices.Concat(s.devices, s.devices) {
			s.sync(d, false)
			for _, path := range slices.Sorted(maps.Keys(d.files(""))) {
				if ignore.HoldsRules(filepath.Base(path)) {
					s.logf("%s deletes %s", filepath.Base(d.dir), path)
					s.discard(d, path)
					d.rm(path)
					found = true
				}
			}
		}
	}
}

func (s *simulation) edit(d *device) {
	if s.rules && s.rand.IntN(5) == 0 {
		s.writeRules(d)
		return
	}
	name, path := filepath.Base(d.dir), s.something(d)
	// Contents share blocks, and many have one length.
	content := strings.Repeat("sixteen  bytes. ", []int{0, 3, 5, 9}[s.rand.IntN(4)]) + fmt.Sprintf("content %03d", len(s.fate))
	s.clock.Advance(time.Millisecond)
	switch choice := s.rand.IntN(20); {
	case choice < 11:
		if info, err := os.Lstat(d.path(path)); choice < 6 || (err == nil && info.IsDir()) {
			path = s.somewhere(d)
		}
		if choice == 0 {
			content = "-> " + content
		}
		s.logf("%s writes %s = %q", name, path, content)
		s.discard(d, path)
		info, err := os.Lstat(d.path(path))
		inPlace := err == nil && info.Mode().IsRegular() && choice > 1
		if !inPlace {
			d.rm(path)
		}
		d.put(layout{path: content})
		if s.fate[content] = true; inPlace && choice == 10 {
			testkit.Check(s.t, os.Chtimes(d.path(path), time.Time{}, info.ModTime()))
		}
	case choice < 13:
		s.logf("%s deletes %s", name, path)
		s.discard(d, path)
		d.rm(path)
	case choice < 18:
		to := s.somewhere(d)
		if !exists(d.path(path)) || to == path || tree.Below(to, path) || tree.Below(path, to) || (exists(d.path(to)) && choice > 13) {
			return
		}
		s.logf("%s moves %s to %s", name, path, to)
		s.discard(d, to)
		d.rm(to)
		d.mv(path, to)
	case choice == 18:
		path = s.somewhere(d)
		s.logf("%s makes folder %s: %v", name, path, d.write(path, "/") == nil)
	default:
		if info, err := os.Lstat(d.path(path)); err == nil && info.Mode().IsRegular() {
			s.logf("%s flips the mode of %s", name, path)
			testkit.Check(s.t, os.Chmod(d.path(path), info.Mode()^[]os.FileMode{0o100, 0o100, 0o044}[s.rand.IntN(3)]))
		}
	}
}

var errCrashed = errors.New("crashed")

// meddle lets the rest of the world act in the middle of d's sync.
func (s *simulation) meddle(d *device) {
	switch other := s.devices[s.rand.IntN(len(s.devices))]; {
	case s.rand.IntN(5) == 0:
		s.operate()
	case s.rand.IntN(2) == 0 || s.busy[other]:
		s.edit(d)
	default:
		s.edit(other)
		s.sync(other, false)
	}
}

// sync runs one sync. After a crash, nothing more that it does takes effect.
func (s *simulation) sync(d *device, stormy bool) (calm bool) {
	s.logf("%s syncs", filepath.Base(d.dir))
	s.busy[d] = true
	crashed, mishaps := false, 0
	// next decides what happens at a step, which fails if it returns true.
	next := func(step string, odds int, mayMeddle bool) bool {
		if crashed || !stormy || mishaps == 4 || s.rand.IntN(odds) > 0 {
			return crashed
		}
		mishaps++
		switch choice := s.rand.IntN(6); {
		case choice == 0:
			s.logf("crash at %s", step)
			crashed = true
		case choice < 4 && mayMeddle:
			s.logf("during %s:", step)
			s.meddle(d)
			return false
		default:
			s.logf("failure of %s", step)
		}
		return true
	}
	d.beforeWrite = func(op, path string) error {
		if !next(op+" "+path, 25, true) {
			return nil
		} else if op == "list" || op == "read" {
			return syscall.EACCES
		}
		return syscall.ENOSPC
	}
	d.intercept = func(req *http.Request, send func() (*http.Response, error)) (*http.Response, error) {
		step := d.requests[len(d.requests)-1]
		if next(step, 7, true) {
			return nil, errCrashed
		}
		resp, err := send()
		if err != nil || !next("the reply to "+step, 12, true) {
			return resp, err
		}
		return s.spoil(req, resp, crashed)
	}
	// A plan is compared only if nothing has happened since the one before, or it may be outdated.
	undisturbed := 0
	d.afterReconcile = func(reader scan.Reader, trees tree.Trees, config reconcile.Config, changes reconcile.Changes) {
		if s.watches[d] != nil && !crashed && mishaps == undisturbed {
			s.plansChecked++
			d.requireSameAsFullScan(reader, trees, config, changes)
		}
		undisturbed = mishaps
	}
	report, err := s.syncOrWatch(d, Options{})
	// After a restore to before the drive, a device that had not joined makes it anew. The others' users do as they are told.
	if (s.backups || s.losses) && err != nil && strings.Contains(err.Error(), "another key than before") {
		report, err = s.syncOrWatch(d, Options{Reset: true})
	}
	if w := s.watches[d]; w != nil && crashed {
		w.kept = nil
	}
	s.logf("=> %v; %d changes, %d conflicts, merged %v, failures %v", err, report.Changes(), report.Conflicts, report.Merged, report.Failures)
	delete(s.busy, d)
	d.beforeWrite, d.intercept = nil, nil
	return err == nil && len(report.Failures)+report.Changes() == 0
}

func (s *simulation) syncOrWatch(d *device, opts Options) (*Report, error) {
	opts.Drive, opts.Force, opts.Encrypt = "drive", true, s.encrypted
	w := s.watches[d]
	if d == s.older {
		d.forgetCuts()
	}
	if w == nil || opts.Reset {
		return d.try(opts)
	}
	d.requests = nil
	return w.sync(s.t.Context(), &opts)
}

// spoil loses a reply, or damages a download.
func (s *simulation) spoil(req *http.Request, resp *http.Response, crashed bool) (*http.Response, error) {
	body, _ := io.ReadAll(resp.Body)
	switch choice := s.rand.IntN(4); {
	case crashed || choice == 0 || req.Method == http.MethodPost:
		return nil, errCrashed
	case choice == 1 || len(body) == 0:
		resp.StatusCode = []int{http.StatusForbidden, http.StatusNotFound, http.StatusServiceUnavailable}[s.rand.IntN(3)]
	case choice == 2:
		body = body[:len(body)/2]
	default:
		body[0] ^= 1
	}
	resp.Body = io.NopCloser(bytes.NewReader(body))
	return resp, nil
}

func (s *simulation) converge() {
	for i, calm := 0, 0; calm < len(s.devices); i++ {
		if calm++; !s.sync(s.devices[i%len(s.devices)], false) {
			calm = 0
		}
		if i == 20 {
			s.t.Fatal("the devices do not come to rest")
		}
	}
	first := s.devices[0]
	want := first.files("")
	for _, d := range s.devices[1:] {
		if diff := cmp.Diff(want, d.files("")); diff != "" {
			s.t.Fatalf("the devices differ:\n%s", diff)
		}
		for name := range want {
			if a, b := first.stat(name).Mode(), d.stat(name).Mode(); a&0o100 != b&0o100 {
				s.t.Fatalf("%s has the modes %v and %v", name, a, b)
			}
		}
	}
	for name, content := range want {
		if _, written := s.fate[content]; (!written && content != "/") || ignore.IsTemp(filepath.Base(name)) {
			s.t.Fatalf("nobody wrote %s = %q", name, content)
		}
	}
	kept := slices.Collect(maps.Values(want))
	for content, wanted := range s.fate {
		if wanted && !slices.Contains(kept, content) {
			s.t.Fatalf("%q is lost", content)
		}
	}
}

// audit recounts what the server keeps counts of.
func (s *simulation) audit() {
	wrong := testkit.Int(s.t, s.rows, `
		WITH files AS (SELECT hash, size FROM drive_item WHERE type = 'file' UNION ALL SELECT hash, size FROM drive_version WHERE type = 'file'),
		uses AS (
			SELECT hash FROM files WHERE hash NOT GLOB 'list:*' AND size > 0 UNION ALL
			SELECT value->>'hash' FROM drive_list_blocks l, json_each(blocks) WHERE substr(l.hash, 1, instr(l.hash, '@') - 1) IN (SELECT hash FROM files)),
		counted AS (SELECT hash, count(*) FROM uses GROUP BY hash),
		kept AS (SELECT hash, refs FROM drive_block WHERE refs > 0)
		SELECT (SELECT count(*) FROM (SELECT * FROM counted EXCEPT SELECT * FROM kept))
			+ (SELECT count(*) FROM (SELECT * FROM kept EXCEPT SELECT * FROM counted))
			+ (SELECT count(*) FROM drive_block WHERE pack_id NOT IN (SELECT id FROM drive_pack WHERE state = 'live'))
			+ (SELECT count(*) FROM drive_pack p WHERE live_bytes <> (SELECT total(iif(stored_length, stored_length, length)) FROM drive_block WHERE pack_id = p.id))
			+ (SELECT bytes <> (SELECT total(size) FROM drive_pack WHERE state <> 'pending') FROM drive_total)`)
	if wrong > 0 {
		s.t.Fatalf("%d of the server's counts are wrong", wrong)
	}
	checked := testkit.Must(s.devices[0].config.Client.CheckDrives(s.t.Context(), drive.CheckRequest{ReadShare: 1}))
	if len(checked.Damaged) > 0 || checked.WrongCounts > 0 {
		s.t.Fatalf("a check found %+v", checked)
	}
}
