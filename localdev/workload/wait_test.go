//go:build unix

package workload

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/google/go-cmp/cmp"
)

const (
	// patience is how long anything may take that is sure to happen.
	patience = 90 * time.Second
	// stuckAfter is how long devices may disagree while they sync, with none of them changing.
	stuckAfter = 15 * time.Second
	// beacons has a file for each device. Where a change to it has arrived, both watchers have synced.
	beacons = "data/beacons"
	// exitUnsafe is the exit code of a command that a safety check stopped.
	exitUnsafe = 3
)

func (w *world) requireWatchers() {
	for _, d := range w.devices {
		if isClosed(d.watcherDone) {
			w.t.Fatalf("judge watcher: %s's watcher has exited", d.name)
		}
	}
}

func (w *world) await(what string, done func() bool) {
	deadline := time.Now().Add(patience)
	for !done() {
		w.requireWatchers()
		if time.Now().After(deadline) {
			w.t.Fatalf("judge progress: waited %v for %s", patience, what)
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// signal changes the device's beacon, and returns what it now holds.
func (d *device) signal() string {
	token := d.w.token("beacon")
	if output, code := d.run("sh", "-ec", `mkdir -p "$1"; printf %s "$3" >"$1/$2"`, "sh", beacons, d.name, token); code != 0 {
		d.w.t.Fatalf("%s's beacon: %s", d.name, output)
	}
	return token
}

// provokeSync returns when the device is in the middle of a sync, for the next steps to run into.
func (d *device) provokeSync() {
	if !d.network.online() {
		return
	}
	before := d.network.plans.Load()
	d.signal()
	d.w.await(d.name+" to ask for a plan", func() bool { return d.network.plans.Load() > before })
	d.w.logf("%s is syncing", d.name)
}

// exchange returns when each device that is online has heard from all the others.
func (w *world) exchange() {
	online := slices.DeleteFunc(slices.Clone(w.devices), func(d *device) bool { return !d.network.online() })
	sent := map[string]string{}
	for _, d := range online {
		sent[d.name] = d.signal()
	}
	for _, d := range online {
		for from, token := range sent {
			w.await(from+"'s beacon to reach "+d.name, func() bool {
				got, err := os.ReadFile(filepath.Join(d.dir, beacons, from))
				return err == nil && string(got) == token
			})
		}
		w.judgeModes(d)
	}
	w.logf("%d devices have synced", len(online))
}

// rest returns when the devices hold the same, a further sync changes nothing, and each says that it
// is in sync. Only the watchers sync, unless one holds back a mass delete.
func (w *world) rest() {
	var last []tree
	start, changed := time.Now(), time.Now()
	for {
		w.exchange()
		trees := w.readTrees()
		if !cmp.Equal(trees, last) {
			last, changed = trees, time.Now()
			if time.Since(start) > patience {
				w.failf("rest", "the folders are still changing after %v", patience)
				return
			}
			continue
		}
		problem := w.pendingWork() + w.differences(trees)
		if problem == "" {
			w.logf("at rest")
			return
		}
		if time.Since(changed) > stuckAfter {
			w.failf("trees", "%s", problem)
			return
		}
	}
}

// pendingWork returns what the devices say is not yet in sync. It confirms the deletes that wait for a user.
func (w *world) pendingWork() string {
	var pending string
	for _, d := range w.devices {
		output, code := d.tidemark("status", ".", "--json")
		if code == exitUnsafe {
			forced, code := d.tidemark("sync", ".", "--force")
			w.logf("%s$ tidemark sync . --force -> exit %d: %.300q", d.name, code, forced)
		}
		if code != 0 || !inSync.MatchString(output) {
			pending += d.name + "'s status: " + strings.Join(strings.Fields(output), " ") + "\n"
		}
	}
	return pending
}

var inSync = regexp.MustCompile(`"in_sync":\s*true`)
