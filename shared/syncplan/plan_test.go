package syncplan

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"
)

// side maps each path to its content, or to "/" for a folder.
type side map[string]string

func (s side) state(path string) *State {
	switch content, ok := s[path]; {
	case !ok:
		return nil
	case content == "/":
		return &State{Type: Folder}
	default:
		return &State{Type: File, Hash: content}
	}
}

func viewsOf(base, local, remote side) []PathView {
	all := maps.Clone(base)
	maps.Copy(all, local)
	maps.Copy(all, remote)
	var views []PathView
	for _, path := range slices.Sorted(maps.Keys(all)) {
		v := PathView{Path: path, Local: local.state(path), Remote: remote.state(path)}
		if b := base.state(path); b != nil {
			v.Baseline = &Baseline{Type: b.Type, LocalHash: b.Hash, RemoteHash: b.Hash}
		}
		views = append(views, v)
	}
	return views
}

func describe(actions []Action) string {
	var out []string
	for _, a := range actions {
		out = append(out, strings.TrimSpace(fmt.Sprint(a.Kind, " ", a.Path, " ", a.Conflict)))
	}
	return strings.Join(out, "; ")
}

func TestDecisionTable(t *testing.T) {
	one, two, three, none := side{"f": "1"}, side{"f": "2"}, side{"f": "3"}, side{}
	folder := side{"f": "/", "f/a": "1"}
	grown := side{"f": "/", "f/a": "1", "f/b": "2"}
	for _, c := range []struct {
		base, local, remote side
		want                string
	}{
		{one, one, one, ""},
		{one, one, two, "download f"},
		{one, one, none, "delete_local f"},
		{one, two, one, "upload f"},
		{one, none, one, "delete_remote f"},
		{one, two, two, "adopt f"},
		{one, two, three, "keep_both f edit_edit"},
		{one, two, none, "upload f edit_delete"},
		{one, none, two, "download f"},
		{one, none, none, "forget f"},
		{none, one, one, "adopt f"},
		{none, one, two, "keep_both f create_create"},
		{none, one, none, "upload f"},
		{none, none, one, "download f"},
		{none, folder, none, "create_remote_folder f; upload f/a"},
		{folder, folder, none, "delete_local f/a; delete_local f"},
		{folder, grown, none, "create_remote_folder f; upload f/b; delete_local f/a"},
		{folder, none, grown, "create_local_folder f; download f/b; delete_remote f/a"},
		{none, folder, one, "keep_both f create_create"},
		{folder, one, folder, "delete_remote f/a; delete_remote f; upload f"},
		{one, one, folder, "delete_local f; create_local_folder f; download f/a"},
		{folder, grown, one, "keep_both f edit_edit"},
	} {
		if got := describe(Plan(viewsOf(c.base, c.local, c.remote))); got != c.want {
			t.Errorf("baseline %v, local %v, remote %v:\n got %s\nwant %s", c.base, c.local, c.remote, got, c.want)
		}
	}
}

func TestEachSideHasItsOwnBaseline(t *testing.T) {
	view := PathView{
		Path: "f", Local: &State{Type: File, Hash: "here", Executable: true}, Remote: &State{Type: File, Hash: "there"},
		Baseline: &Baseline{Type: File, LocalHash: "here", RemoteHash: "there", LocalExecutable: true},
	}
	if got := Plan([]PathView{view}); len(got) != 0 {
		t.Fatalf("got %v, want nothing", got)
	}
}

func TestChmodHereAndEditThereBothHold(t *testing.T) {
	views := viewsOf(side{"f": "1"}, side{"f": "1"}, side{"f": "2"})
	views[0].Local.Executable = true
	want := []Action{{Kind: Download, Path: "f", Type: File, Executable: true}}
	if diff := cmp.Diff(want, Plan(views)); diff != "" {
		t.Fatal(diff)
	}
}

func TestPinnedAndStalePathsKeepTheirFolder(t *testing.T) {
	folder := side{"d": "/", "d/a": "1"}
	views := viewsOf(folder, folder, side{})
	views[0].Pinned = true
	if got, want := describe(Plan(views)), "delete_local d/a; hold_local d"; got != want {
		t.Errorf("pinned: got %s, want %s", got, want)
	}
	views = viewsOf(folder, side{}, folder)
	views[1].Stale = true
	if got, want := describe(Plan(views)), "defer d/a; create_local_folder d"; got != want {
		t.Errorf("stale: got %s, want %s", got, want)
	}
}

// mutate draws a tree that is like from.
func mutate(t *rapid.T, from side, dir string, into side) side {
	for _, name := range []string{"a", "a-", "b"} {
		path := dir + name
		content := rapid.SampledFrom([]string{from[path], from[path], from[path], "", "/", "/", "1", "2"}).Draw(t, path)
		if content != "" {
			into[path] = content
		}
		if content == "/" && strings.Count(path, "/") < 2 {
			mutate(t, from, path+"/", into)
		}
	}
	return into
}

// perform applies a plan as a file system would, refusing any step whose turn has not come.
func perform(t *rapid.T, actions []Action, base, local, remote side) {
	for _, a := range actions {
		from, to := local, remote
		if a.Kind == Download || a.Kind == CreateLocalFolder || a.Kind == DeleteLocal {
			from, to = remote, local
		}
		under := func(path, _ string) bool { return path == a.Path || strings.HasPrefix(path, a.Path+"/") }
		switch a.Kind {
		case Upload, Download, CreateLocalFolder, CreateRemoteFolder:
			if dir := parent(a.Path); dir != "" && to[dir] != "/" {
				t.Fatalf("%v has no parent", a)
			}
			if to[a.Path] == "/" || (to[a.Path] != "" && a.Type == Folder) {
				t.Fatalf("%v finds its name taken", a)
			}
			to[a.Path], base[a.Path] = from[a.Path], from[a.Path]
		case DeleteLocal, DeleteRemote:
			delete(to, a.Path)
			delete(base, a.Path)
			for path := range to {
				if under(path, "") {
					t.Fatalf("%v leaves %s behind", a, path)
				}
			}
		case Adopt:
			base[a.Path] = local[a.Path]
		case Forget:
			delete(base, a.Path)
		case KeepBoth:
			for path, content := range maps.Clone(local) {
				if under(path, "") {
					local[a.Path+".conflict"+path[len(a.Path):]] = content
				}
			}
			maps.DeleteFunc(local, under)
			maps.DeleteFunc(base, under)
		default:
			t.Fatalf("unexpected %v", a)
		}
	}
}

func TestRandomTreesConvergeAndLoseNoEdit(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		base := mutate(t, nil, "", side{})
		local, remote := mutate(t, base, "", side{}), mutate(t, base, "", side{})
		edits := []side{maps.Clone(local), maps.Clone(remote)}
		for _, s := range edits {
			maps.DeleteFunc(s, func(path, content string) bool { return content == "/" || base[path] == content })
		}
		// The second plan syncs the conflict copies that the first has made.
		for range 2 {
			perform(t, Plan(viewsOf(base, local, remote)), base, local, remote)
		}
		if diff := cmp.Diff(local, remote) + cmp.Diff(local, base); diff != "" {
			t.Fatalf("not converged:\n%s", diff)
		}
		kept := map[string]bool{}
		for path, content := range local {
			kept[strings.ReplaceAll(path, ".conflict", "")+"="+content] = true
		}
		for _, s := range edits {
			for path, content := range s {
				if !kept[path+"="+content] {
					t.Fatalf("the edit %s=%s is lost", path, content)
				}
			}
		}
	})
}

func TestPagingDoesNotChangeThePlan(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		base := mutate(t, nil, "", side{})
		views := viewsOf(base, mutate(t, base, "", side{}), mutate(t, base, "", side{}))
		var joined []Action
		for page := range slices.Chunk(rapid.Permutation(views).Draw(t, "order"), rapid.IntRange(1, 6).Draw(t, "page")) {
			joined = append(joined, Plan(page)...)
		}
		if got, want := Order(joined), Plan(views); !slices.Equal(got, want) {
			t.Fatalf("paged %v\nwhole %v", got, want)
		}
	})
}

// BenchmarkPlan classifies and orders 100,000 paths, spread over every row of the decision table.
func BenchmarkPlan(b *testing.B) {
	base, local, remote := side{}, side{}, side{}
	for i := range 100_000 {
		path, n := fmt.Sprintf("src/package%03d/part%02d/file%06d.go", i/1000, i/50%20, i), 1+i%26
		for _, s := range []side{base, local, remote} {
			if n%3 > 0 {
				s[path] = fmt.Sprintf("%064d", i+n%3)
			}
			n /= 3
		}
	}
	views := viewsOf(base, local, remote)
	for b.Loop() {
		Plan(views)
	}
	b.ReportMetric(float64(len(views)*b.N)/b.Elapsed().Seconds(), "paths/s")
}
