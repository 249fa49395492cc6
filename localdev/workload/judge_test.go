//go:build unix

package workload

import (
	"io/fs"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"
)

var tokenPattern = regexp.MustCompile(`@[a-z]+-\d+@`)

// tokensIn returns the tokens in the files below some folders.
func (w *world) tokensIn(dirs ...string) map[string]bool {
	found := map[string]bool{}
	for _, dir := range dirs {
		for _, f := range w.readFiles(dir) {
			for _, token := range tokenPattern.FindAll(f.content, -1) {
				found[string(token)] = true
			}
		}
	}
	return found
}

func missing(want []string, got map[string]bool) []string {
	return slices.DeleteFunc(slices.Clone(want), func(token string) bool { return got[token] })
}

// judgeLines requires each acknowledged line in some file of the device, or in any user's trash.
func (w *world) judgeLines(d *device) {
	dirs := []string{d.dir}
	for _, other := range w.devices {
		dirs = append(dirs, other.trash)
	}
	if lost := missing(slices.Sorted(maps.Keys(w.lines)), w.tokensIn(dirs...)); len(lost) > 0 {
		w.failf("lines", "%s lacks %v", d.name, lost)
	}
}

// forbiddenBits has the permissions that no file with a token of that kind, and no folder of that
// name, may ever have.
var forbiddenBits = map[string]fs.FileMode{"owner": 0o077, "group": 0o027}

// judgeModes holds at any moment, also of unfinished downloads.
func (w *world) judgeModes(d *device) {
	for _, f := range w.readFiles(path.Join(d.dir, privateDir)) {
		for kind, bits := range forbiddenBits {
			private := strings.Contains(string(f.content), "@"+kind+"-") || (f.mode.IsDir() && path.Base(f.path) == kind)
			if private && f.mode&bits != 0 {
				w.failf("modes", "%s has %s as %v, which is for its %s only", d.name, f.path, f.mode, kind)
			}
		}
	}
}

// judgeStore requires that nothing ignored has reached the server.
func (w *world) judgeStore() {
	stored := w.tokensIn(w.store)
	for token := range w.tokensIn(path.Join(w.devices[0].dir, beacons)) {
		if !stored[token] {
			w.t.Fatalf("%s has synced and is not found in the store, so a leak would not be found either", token)
		}
	}
	for _, token := range w.ignored {
		if stored[token] {
			w.failf("store", "the store has %s, which was ignored", token)
		}
	}
}
