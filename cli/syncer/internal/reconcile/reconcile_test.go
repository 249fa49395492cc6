package reconcile

import (
	"fmt"
	"slices"
	"testing"

	"tidemark/cli/syncer/internal/tree"
	"tidemark/internal/testkit"
	"tidemark/shared/syncplan"
)

func TestChanges(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*fixture)
		want   []string
	}{
		"none":       {func(*fixture) {}, nil},
		"edit here":  {func(f *fixture) { f.writeHere("d/e/y", "new") }, []string{"upload d/e/y"}},
		"edit there": {func(f *fixture) { f.writeThere("d/e/y", "new") }, []string{"download d/e/y"}},
		"edit on both sides": {
			func(f *fixture) { f.writeHere("f", "mine"); f.writeThere("f", "theirs") }, []string{"keep_both f"},
		},
		"folder deleted here": {
			func(f *fixture) { f.Local.Find("d/e").Detach() }, []string{"delete_remote d/e/y", "delete_remote d/e"},
		},
		"folder moved here":  {func(f *fixture) { f.moveHere("d", "z") }, []string{"move_remote d z"}},
		"folder moved there": {func(f *fixture) { f.moveThere("d/e", "z") }, []string{"move_local d/e z"}},
		"moved on both sides alike": {
			func(f *fixture) { f.moveHere("d", "z"); f.moveThere("d", "z") }, []string{"move_baseline d z"},
		},
		"moved into a new folder": {
			func(f *fixture) { f.moveHere("f", "new/f") }, []string{"mkdir_remote", "move_remote f new/f", "adopt new"},
		},
		"copied and deleted": {
			func(f *fixture) { f.Local.Find("f").Detach(); f.writeHere("d/g", "content of f") }, []string{"move_remote f d/g"},
		},
		"an edit follows a move": {
			func(f *fixture) { f.moveThere("d", "z"); f.writeHere("d/x", "new") }, []string{"move_local d z", "upload z/x"},
		},
		"a swap is two edits": {
			func(f *fixture) { f.moveHere("f", "t"); f.moveHere("d/x", "f"); f.moveHere("t", "d/x") }, []string{"upload d/x", "upload f"},
		},
		"newly ignored": {func(f *fixture) { f.ignore("e", "d/e") }, []string{"drop d/e"}},
		"moved under a rule there": {
			func(f *fixture) { f.ignore("/z"); f.moveThere("f", "z") }, []string{"delete_local f"},
		},
		"an ignored file holds its folder": {
			func(f *fixture) {
				f.writeHere("d/e/cache", "mine")
				f.ignore("cache", "d/e/cache")
				f.Remote("d/e").Detach()
			},
			[]string{"delete_local d/e/y", "hold_local d/e"},
		},
		"unreadable is not deleted": {
			func(f *fixture) { f.Local.Find("d/e/y").Detach(); f.skip("d/e", tree.Failed) }, nil,
		},
		"renamed to something unreadable": {
			func(f *fixture) { f.moveHere("f", "g"); f.skip("g", tree.Failed) }, []string{"fail f"},
		},
		"a name that leaves the folder": {func(f *fixture) { f.writeThere("d/..", "x") }, []string{"fail d/.."}},
	} {
		// A cycle before marks every folder clean, which must hide nothing that happens later.
		for _, cycleBefore := range []bool{false, true} {
			t.Run(fmt.Sprint(name, " ", cycleBefore), func(t *testing.T) {
				f := inSyncWith(t, "f=content of f", "d/x=content of x", "d/e/y=content of y")
				if cycleBefore {
					f.needs()
				}
				c.change(f)
				f.needs(c.want...)
			})
		}
	}
}

func TestOnlyFoldersWithWorkStayDirty(t *testing.T) {
	f := inSyncWith(t, "a/b/f=1", "a/c/f=2", "z/f=3")
	f.needs()
	testkit.Equal(t, "after a cycle in sync", f.DirtyFolders(), nil)

	f.writeHere("a/b/f", "edited")
	f.writeThere("z/new", "4")
	// Work that has not been done is found again.
	for range 2 {
		f.needs("upload a/b/f", "download z/new")
		testkit.Equal(t, "dirty", slices.Sorted(slices.Values(f.DirtyFolders())), []string{"a/b", "z"})
	}
}

func TestACleanFolderIsNotEntered(t *testing.T) {
	f := inSyncWith(t, "a/f=1", "z/f=2")
	f.needs()
	// This bypasses the marks, so only a comparison that enters the folder can see it.
	f.Local.Find("z/f").Val.File = &tree.File{Stat: f.Local.Find("z/f").Val.Stat, Hash: "hidden"}
	f.writeHere("a/f", "edited")
	f.needs("upload a/f")
	f.Local.MarkAllDirty()
	f.needs("upload a/f", "upload z/f")
}

func TestMassDelete(t *testing.T) {
	for _, c := range []struct {
		files, deleted int
		want           bool
	}{{19, 19, false}, {20, 0, false}, {20, 10, false}, {20, 11, true}, {101, 50, false}, {101, 51, true}} {
		var files []string
		for i := range c.files {
			files = append(files, fmt.Sprintf("d/%d=%d", i, i))
		}
		f := inSyncWith(t, files...)
		for i := range c.deleted {
			f.Local.Find(fmt.Sprint("d/", i)).Detach()
		}
		doubt := Doubtful(Deletes(f.reconcile().Views, f.Local), f.Base, Doubt{}, false)
		if found := len(doubt.Paths) > 0; found != c.want || (found && (len(doubt.Paths) != c.deleted || doubt.Files != c.files)) {
			t.Errorf("%+v: got %+v", c, doubt)
		}
	}
}

func TestAPlanMayNotGiveUpAnEdit(t *testing.T) {
	f := inSyncWith(t, "edited=1", "same=2")
	f.writeHere("edited", "mine")
	views := f.reconcile().Views
	for _, a := range []syncplan.Action{
		{Kind: syncplan.DeleteLocal, Path: "edited"}, {Kind: syncplan.Download, Path: "edited"}, {Kind: syncplan.DeleteLocal, Path: "same"},
	} {
		if CheckPlan([]syncplan.Action{a}, views) == nil {
			t.Errorf("%+v passed", a)
		}
	}
}

func TestAMergeDeletesAndRevertsNothing(t *testing.T) {
	f := inSyncWith(t, "reverted=new", "lost=1", "deleted=2")
	f.writeThere("reverted", "old")
	f.Remote("lost").Detach()
	f.Local.Find("deleted").Detach()
	f.Base = MergeBaseline(f.Trees)
	f.needs("download deleted", "upload lost", "upload reverted")
}
