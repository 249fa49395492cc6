package syncer

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"tidemark/cli/syncer/internal/ignore"
	"tidemark/internal/testkit"
)

// distinct returns content of n blocks that all differ.
func distinct(n int) string {
	var out strings.Builder
	for i := range n {
		fmt.Fprintf(&out, "%16d", i)
	}
	return out.String()
}

func (d *device) tempName(name string) string {
	return ignore.DownloadName(testkit.Must(d.store.Head(d.t.Context())).MarkerID, name)
}

// cutAfter lets n requests of a method or path through, and then loses the network. The next one is applied
// first if lateCut is set.
func (d *device) cutAfter(method string, n int, lateCut bool) {
	d.workers = 1
	d.intercept = func(req *http.Request, send func() (*http.Response, error)) (*http.Response, error) {
		if req.Method == method || req.URL.Path == method {
			if n--; n == -1 && lateCut {
				_, _ = send()
			}
		}
		if n < 0 {
			return nil, errCrashed
		}
		return send()
	}
}

func TestAFailedDownloadLeavesTheOldFile(t *testing.T) {
	for name, fault := range map[string]func(*device){
		"disk full":   func(d *device) { d.failing("write", d.tempName("f"), syscall.ENOSPC) },
		"no new file": func(d *device) { d.failing("create", d.tempName("f"), syscall.EDQUOT) },
		"no rename":   func(d *device) { d.failing("replace", "f", syscall.EIO) },
		"no store": func(d *device) {
			d.intercept = func(req *http.Request, send func() (*http.Response, error)) (*http.Response, error) {
				if req.Method == http.MethodGet {
					return nil, errCrashed
				}
				return send()
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			a, b := newWorld(t).pair(layout{"f": "old", "g": "1"})
			a.put(layout{"f": distinct(3)})
			a.rm("g")
			a.sync()
			fault(b)
			b.syncFailing("f")
			b.has(layout{"f": "old"})
			// The token has moved on, and the change is still remembered.
			if b.syncFailing("f"); a.sync().Changes() > 0 {
				t.Error("the failure spread")
			}
			b.beforeWrite, b.intercept = nil, nil
			meet(b, a, layout{"f": distinct(3)})
		})
	}
}

func TestAnUploadResumesAtThePack(t *testing.T) {
	a, b := newWorld(t).pair(layout{})
	a.world.cutAtFixedPlaces()
	a.put(layout{"f": distinct(25)}) // Five packs.
	a.cutAfter(http.MethodPut, 2, true)
	if _, err := a.try(Options{}); !errors.Is(err, errCrashed) {
		t.Fatal(err)
	}
	a.intercept = nil
	if a.sync(); a.count(http.MethodPut) != 2 {
		t.Errorf("three packs had arrived, but the requests were %v", a.requests)
	}
	meet(a, b, layout{"f": distinct(25)})
}

func TestEarlyFilesAreCommittedWhileLaterPacksTravel(t *testing.T) {
	a, b := newWorld(t).pair(layout{})
	files := numbered("d", 40)
	a.put(files)
	committed := make(chan struct{})
	noteCommit := sync.OnceFunc(func() { close(committed) })
	a.intercept = func(req *http.Request, send func() (*http.Response, error)) (*http.Response, error) {
		if req.Method == http.MethodPut {
			data, _ := io.ReadAll(req.Body)
			if req.Body = io.NopCloser(bytes.NewReader(data)); bytes.Contains(data, []byte("d 20")) {
				<-committed
				return nil, errCrashed
			}
		} else if req.URL.Path == "/v1/drives/commit" {
			defer noteCommit()
		}
		return send()
	}
	if _, err := a.try(Options{}); !errors.Is(err, errCrashed) {
		t.Fatal(err)
	}
	b.sync()
	if got := b.files(""); got["d/000"] != "d 0" || got["d/020"] != "" {
		t.Errorf("got %v", got)
	}
	a.intercept = nil
	meet(a, b, files)
}

func TestAWriteErrorSeenByAnEarlyFlushPlacesNothing(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux flushes ahead")
	}
	a, b := newWorld(t).pair(layout{})
	a.put(layout{"f": "1"})
	a.sync()
	temp := b.tempName("f")
	var written, reported atomic.Bool
	b.beforeWrite = func(op, path string) error {
		if op == "write" && path == temp {
			written.Store(true)
		} else if op == "flush" && written.Load() && !reported.Swap(true) {
			return syscall.EIO
		}
		return nil
	}
	if _, err := b.try(Options{}); !errors.Is(err, syscall.EIO) {
		t.Fatal(err)
	}
	b.has(layout{})
	meet(b, a, layout{"f": "1"})
}

func TestADownloadResumesAtTheBlock(t *testing.T) {
	a, b := newWorld(t).pair(layout{})
	a.world.cutAtFixedPlaces()
	a.put(layout{"f": distinct(25)})
	a.sync()
	b.cutAfter(http.MethodGet, 3, false)
	if _, err := b.try(Options{}); !errors.Is(err, errCrashed) || exists(b.path("f")) {
		t.Fatal(err)
	}
	b.intercept = nil
	if b.sync(); b.count(http.MethodGet) != 2 {
		t.Errorf("got %v", b.requests)
	}
	b.has(layout{"f": distinct(25)})
}

func TestALeftoverDownloadIsCheckedOrSwept(t *testing.T) {
	a, b := newWorld(t).pair(layout{})
	a.put(layout{"f": distinct(2)})
	b.put(layout{b.tempName("f"): distinct(1) + strings.Repeat("junk", 20), ignore.TempName("gone"): "junk"})
	meet(a, b, layout{"f": distinct(2)})
}

func TestExpiredURLsAreRenewed(t *testing.T) {
	w := newWorld(t)
	a, b := w.pair(layout{})
	a.put(layout{"f": "1"})
	a.before(http.MethodPut, func() { w.clock.Advance(2 * time.Hour) })
	b.before(http.MethodGet, func() { w.clock.Advance(2 * time.Hour) })
	if a.sync(); a.count("/v1/packs") != 2 {
		t.Errorf("got %v", a.requests)
	}
	if b.sync(); b.count("/v1/blocks/locate") != 1 {
		t.Errorf("got %v", b.requests)
	}
	b.has(layout{"f": "1"})
}

func TestLostContentIsSentAgainByADeviceThatHasIt(t *testing.T) {
	for name, harm := range map[string]func(path string) error{
		"missing":   os.Remove,
		"truncated": func(path string) error { return os.Truncate(path, 50) },
		"damaged": func(path string) error {
			data, _ := os.ReadFile(path)
			return os.WriteFile(path, []byte(strings.ReplaceAll(string(data), " 1", " X")), 0o600)
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			a, b := w.pair(layout{})
			a.put(layout{"f": distinct(3)})
			a.sync()
			a.rest()
			testkit.Check(t, harm(w.packs()[0]))
			if reason := b.syncFailing("f"); !strings.Contains(reason, "sends it again") || exists(b.path("f")) {
				t.Error(reason)
			}
			meet(a, b, layout{"f": distinct(3)})
		})
	}
}

func TestCleanupBesideTransfers(t *testing.T) {
	const everything = "versions=0s,dead-packs=0s,orphans=0s"
	for _, during := range []string{http.MethodPut, "/v1/packs/commit", "/v1/drives/commit"} {
		w := newWorld(t)
		a, b := w.pair(layout{"old": "reused"})
		a.rm("old")
		a.sync()
		a.put(layout{"new": "reused", "f": "fresh"})
		a.before(during, func() { w.clean(everything) })
		meet(a, b, layout{"new": "reused", "f": "fresh"})
	}
	w := newWorld(t)
	a, b := w.pair(layout{})
	a.put(layout{"kept": "1", "deleted": "most of the pack"})
	a.sync()
	a.rm("deleted")
	a.sync()
	before := w.packs()
	b.before(http.MethodGet, func() { w.clean(everything) })
	if meet(a, b, layout{"kept": "1"}); len(w.packs()) != 1 || exists(before[0]) {
		t.Errorf("%v was not repacked: %v", before, w.packs())
	}
}
