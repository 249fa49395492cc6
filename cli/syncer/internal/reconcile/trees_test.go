package reconcile

import (
	"fmt"
	"strings"
	"testing"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/internal/testkit"
	"tidemark/shared/syncplan"
)

// fixture is three trees in memory, and what a user and another device can do to them.
type fixture struct {
	tree.Trees
	t    *testing.T
	next uint64
}

// inSyncWith returns trees that all hold these files, each written as PATH=CONTENT.
func inSyncWith(t *testing.T, files ...string) *fixture {
	f := &fixture{t: t, Trees: tree.Trees{Local: &tree.Local{Val: tree.NewFolder()}, Base: tree.NewBase(), Drive: tree.NewDrive(), Rules: ignore.New()}}
	for _, file := range files {
		path, content, _ := strings.Cut(file, "=")
		f.writeHere(path, content)
		f.writeThere(path, content)
	}
	for l := range f.Local.All() {
		f.Base.Ensure(l.Path()).Set(tree.Row{Local: l.Val.File, Remote: f.Remote(l.Path()).Val})
	}
	return f
}

func (f *fixture) number() uint64 {
	f.next++
	return f.next
}

func (f *fixture) folderHere(path string) *tree.Local {
	if l := f.Local.Find(path); l != nil {
		return l
	}
	dir, name := tree.Split(path)
	return f.folderHere(dir).Add(name, tree.Entry{File: &tree.File{Stat: disk.Stat{Mode: disk.ModeDir | 0o755, Inode: f.number()}}})
}

func (f *fixture) folderThere(path string) *tree.Remote {
	if r := f.Remote(path); r != nil {
		return r
	}
	dir, name := tree.Split(path)
	return f.Drive.Add(f.folderThere(dir), name, &tree.Item{ID: strings.ReplaceAll("id:"+path, "/", ":"), ETag: "etag", Type: syncplan.Folder})
}

func (f *fixture) writeHere(path, content string) *tree.Local {
	dir, name := tree.Split(path)
	st := disk.Stat{Mode: disk.ModeFile | 0o644, Inode: f.number(), Size: int64(len(content)), Mtime: 1}
	return f.folderHere(dir).Add(name, tree.Entry{File: &tree.File{Stat: st, Hash: "#" + content}})
}

func (f *fixture) writeThere(path, content string) {
	dir, name := tree.Split(path)
	id := strings.ReplaceAll("id:"+path, "/", ":")
	f.Drive.Add(f.folderThere(dir), name, &tree.Item{ID: id, ETag: fmt.Sprint(f.number()), Type: syncplan.File, Hash: "#" + content, Mtime: 1, Size: int64(len(content))})
}

func (f *fixture) moveHere(from, to string) {
	dir, name := tree.Split(to)
	f.Local.Find(from).MoveTo(f.folderHere(dir), name)
}

func (f *fixture) moveThere(from, to string) {
	dir, name := tree.Split(to)
	f.Remote(from).MoveTo(f.folderThere(dir), name)
}

func (f *fixture) skip(path string, why tree.Skip) {
	l := f.Local.Find(path)
	l.Set(tree.NewEntry(l.Val.File, why))
}

// ignore gives the top folder rules, and skips the local paths that they match.
func (f *fixture) ignore(text string, matched ...string) {
	f.Local.Val.Extras = &tree.Extras{Rules: testkit.Must(ignore.Parse([]byte(text)))}
	f.Local.MarkAllDirty()
	for _, path := range matched {
		f.skip(path, tree.Ignored)
	}
}

func (f *fixture) reconcile() Changes {
	return Reconcile(f.Trees, Config{NewID: func() string { return fmt.Sprint("new", f.number()) }})
}

func planOf(changes Changes) []syncplan.Action {
	views := make([]syncplan.PathView, len(changes.Views))
	for i, v := range changes.Views {
		views[i] = v.Wire().PathView
	}
	return syncplan.Plan(views)
}

// needs requires these moves, actions, dropped rows and failures.
func (f *fixture) needs(want ...string) {
	f.t.Helper()
	changes := f.reconcile()
	var got []string
	for _, m := range changes.Moves {
		got = append(got, strings.TrimSpace(fmt.Sprintf("%s %s %s", m.Kind, m.From, m.To)))
	}
	actions := planOf(changes)
	testkit.Check(f.t, CheckPlan(actions, changes.Views))
	for _, a := range actions {
		got = append(got, fmt.Sprintf("%s %s", a.Kind, a.Path))
	}
	for _, path := range changes.Forget {
		got = append(got, "drop "+path)
	}
	for _, failure := range changes.Failures {
		got = append(got, "fail "+failure.Path)
	}
	testkit.Equal(f.t, "changes", got, want)
}
