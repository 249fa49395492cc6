//go:build unix

package workload

import (
	"crypto/sha256"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path"
	"regexp"
	"strings"

	"github.com/google/go-cmp/cmp"
)

// file is a file or folder as it was read.
type file struct {
	path    string
	mode    fs.FileMode
	content []byte
}

// readFiles returns everything below dir. It leaves out what vanishes meanwhile.
func (w *world) readFiles(dir string) []file {
	var files []file
	err := fs.WalkDir(os.DirFS(dir), ".", func(name string, _ fs.DirEntry, err error) error {
		var f file
		if err == nil {
			f, err = readFile(dir, name)
		}
		if err == nil {
			files = append(files, f)
		}
		if os.IsNotExist(err) {
			return nil
		}
		return err
	})
	if err != nil {
		w.t.Fatal(err)
	}
	return files
}

// readFile takes the mode after the content and from the same descriptor, so that the file has had both at once.
func readFile(dir, name string) (file, error) {
	f, err := os.Open(path.Join(dir, name))
	if err != nil {
		return file{}, err
	}
	defer func() { _ = f.Close() }()
	content, readErr := io.ReadAll(f)
	info, err := f.Stat()
	if err != nil {
		return file{}, err
	}
	if info.IsDir() {
		return file{path: name, mode: info.Mode()}, nil
	}
	return file{path: name, mode: info.Mode(), content: content}, readErr
}

var (
	// deviceFiles may differ between devices: the marker, git's index and SQLite's journals.
	deviceFiles = regexp.MustCompile(`(^|/)\.?tidemark-root$|(^|/)\.git/index$|\.db-(wal|shm|journal)$`)
	// ignoredFiles are those that the workloads' rules, or the default ones, keep at home.
	ignoredFiles = regexp.MustCompile(`/\.env$|/local\.cfg$|\.key$|\.swp$`)
)

// tree describes each path that syncs, but for the beacons.
type tree map[string]string

// readTrees returns each device's tree. A folder stays on a device while it holds ignored files
// there, so one that holds nothing else is left out of all trees, with its rules.
func (w *world) readTrees() []tree {
	var trees []tree
	optional := map[string]bool{}
	for _, d := range w.devices {
		t, holdsIgnored, holdsSynced := tree{}, map[string]bool{}, map[string]bool{}
		for _, f := range w.readFiles(d.dir) {
			switch {
			case deviceFiles.MatchString(f.path) || path.Dir(f.path) == beacons:
			case f.mode.IsDir():
				t[f.path] = "folder"
			case ignoredFiles.MatchString(f.path):
				markParents(holdsIgnored, f.path)
			default:
				t[f.path] = w.describe(d, f)
				if path.Base(f.path) != ".tidemarkignore" {
					markParents(holdsSynced, f.path)
				}
			}
		}
		for dir := range holdsIgnored {
			optional[dir] = optional[dir] || !holdsSynced[dir]
		}
		trees = append(trees, t)
	}
	for _, t := range trees {
		maps.DeleteFunc(t, func(name, _ string) bool { return optional[strings.TrimSuffix(name, "/.tidemarkignore")] })
	}
	return trees
}

func markParents(set map[string]bool, name string) {
	for dir := path.Dir(name); dir != "."; dir = path.Dir(dir) {
		set[dir] = true
	}
}

// describe gives a database by its rows, since one device may have some of them in a journal.
func (w *world) describe(d *device, f file) string {
	if path.Ext(f.path) == ".db" {
		rows, err := readDatabase(w.t, path.Join(d.dir, f.path))
		return fmt.Sprintf("rows %v, error %v", rows, err)
	}
	return fmt.Sprintf("%d bytes, hash %.6x, executable %t", len(f.content), sha256.Sum256(f.content), f.mode&0o100 != 0)
}

// differences returns how each tree departs from the first.
func (w *world) differences(trees []tree) string {
	var all string
	for i, t := range trees[1:] {
		if diff := cmp.Diff(trees[0], t); diff != "" {
			all += fmt.Sprintf("the folders differ (-%s +%s):\n%s", w.devices[0].name, w.devices[i+1].name, diff)
		}
	}
	return all
}
