package apply

import (
	"slices"

	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/syncplan"
)

// Temps says which unfinished downloads are this synced folder's.
type Temps struct {
	MarkerID string
	// Nested says that the folder lies inside another synced one.
	Nested bool
}

func (t Temps) name(key string) string { return ignore.DownloadName(t.MarkerID, key) }

// aside returns where a file waits for its last check, once it has lost its name. No download is resumed
// from there, since the file may have further links.
func (t Temps) aside(l *tree.Local) string {
	return tree.Join(l.Parent.Spelled(), t.name(l.Key+"/aside"))
}

// shared reports whether another synced folder may be downloading into dir.
func (t Temps) shared(dir *tree.Local) bool {
	for ; dir.Parent != nil; dir = dir.Parent {
		if dir.Kid(ignore.MarkerName) != nil || dir.Kid(ignore.GitName).Kid(ignore.MarkerName) != nil {
			return true
		}
	}
	return t.Nested
}

// sweepTemps removes the unfinished downloads that no action will resume.
func sweepTemps(config Config, actions []syncplan.Action) {
	var dirs []*tree.Local
	note := func(l *tree.Local) {
		if len(l.Val.Temps()) > 0 {
			dirs = append(dirs, l)
		}
	}
	note(config.Trees.Local)
	for l := range config.Trees.Local.Unclean() {
		note(l)
	}
	if len(dirs) == 0 {
		return
	}
	wanted := map[string]bool{}
	for _, a := range actions {
		if dir, key := tree.Split(a.Path); a.Kind == syncplan.Download && a.Type == syncplan.File {
			wanted[tree.Join(dir, config.Temps.name(key))] = true
		}
	}
	for _, dir := range dirs {
		shared := config.Temps.shared(dir)
		dir.Val.Extras.Temps = slices.DeleteFunc(dir.Val.Temps(), func(name string) bool {
			if wanted[tree.Join(dir.Path(), name)] || (shared && !ignore.IsDownloadOf(config.Temps.MarkerID, name)) {
				return false
			}
			return config.Root.Remove(tree.Join(dir.Spelled(), name)) == nil
		})
	}
}
