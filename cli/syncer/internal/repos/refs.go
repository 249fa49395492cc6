package repos

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"tidemark/cli/syncer/internal/crypt"
	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/git"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/reconcile"
	"tidemark/cli/syncer/internal/tree"
)

const packedRefs = "packed-refs"

// Rescue keeps a local ref that a merge of files would hide or lose.
type Rescue struct {
	Repository string
	// Path is the ref's own file, which need not exist.
	Path string
	// Content is what to write. If it is empty, the file at Path is renamed instead.
	Content string
	// Conflict says that the drive's ref keeps the name, and this one gets that of a conflict copy.
	Conflict bool
}

// refs is the refs of one side. A ref's own file, if it has one, overrides its line in packed-refs.
type refs struct {
	packed map[string]string
	// loose returns the hash of a ref's own file, or "".
	loose func(name string) string
	key   *crypt.Key
}

// tip is the hash that the ref's own file has or would have, or "" if there is no such ref.
func (r refs) tip(name string) string {
	if hash := r.loose(name); hash != "" || r.packed[name] == "" {
		return hash
	}
	return r.key.Hash([]byte(r.packed[name] + "\n"))
}

// rescueRefs merges the refs by their meaning. Where both sides have a file for a ref, an ordinary
// conflict copy is a ref too. So it has work only with packed refs, and with a detached HEAD.
func (r repo) rescueRefs(ctx context.Context, config Config) ([]Rescue, error) {
	rescues := r.rescueHead(config)
	packed := r.views[packedRefs]
	if packed == nil {
		return rescues, nil
	}
	here, was, there := refs{key: config.Key}, refs{key: config.Key}, refs{key: config.Key}
	here.loose = func(name string) string {
		if l := config.Trees.Local.Find(tree.Join(r.dir, name)); l != nil {
			return l.Val.Hash
		}
		return ""
	}
	was.loose = func(name string) string {
		if b := config.Trees.Base.Find(tree.Join(r.dir, name)); tree.HasRow(b) {
			// One of the two is blank if a sync was cut short.
			return max(b.Val.Local.Hash, b.Val.Remote.Hash)
		}
		return ""
	}
	there.loose = func(name string) string {
		if item := config.Trees.Remote(tree.Join(r.dir, name)); item != nil {
			return item.Val.Hash
		}
		return ""
	}
	if packed.Local != nil {
		data, err := config.Root.ReadFile(config.Trees.Spell(packed.Path), 1<<30)
		if err != nil {
			return nil, fmt.Errorf("read %s: %w", packedRefs, fault.ChangedIfGone(err))
		}
		here.packed = git.ParsePackedRefs(data)
	}
	if packed.Remote != nil {
		data, err := config.Fetch(ctx, packed.Remote)
		if err != nil {
			return nil, fmt.Errorf("both sides have changed this repository, and the drive's %s cannot be had: %w", packedRefs, err)
		}
		there.packed = git.ParsePackedRefs(data)
	}
	switch {
	case !packed.ChangedHere():
		was.packed = here.packed
	case !packed.ChangedThere():
		was.packed = there.packed
	case packed.Row.Remote != nil:
		data, _ := config.Fetch(ctx, packed.Row.Remote) // Without it, each ref that differs is kept twice.
		was.packed = git.ParsePackedRefs(data)
	}

	names := map[string]bool{}
	for name := range here.packed {
		names[name] = true
	}
	for name := range r.views {
		names[name] = strings.HasPrefix(name, "refs/")
	}
	for _, name := range slices.Sorted(maps.Keys(names)) {
		if !names[name] {
			continue
		}
		rescue, needed := rescueRef(name, here, was, there, packed)
		rescue.Repository, rescue.Path = r.dir, tree.Join(r.dir, name)
		if needed && !rescued(config, rescue) {
			rescues = append(rescues, rescue)
		}
	}
	return rescues, nil
}

// rescueRef says what one ref needs. In a merge of files the drive's packed-refs wins if it has changed.
func rescueRef(name string, here, was, there refs, packed *reconcile.View) (Rescue, bool) {
	tip, theirs := here.tip(name), there.tip(name)
	movedThere := theirs != "" && theirs != was.tip(name) && theirs != tip
	if here.loose(name) != "" {
		// A file of this side's would hide the drive's packed tip.
		return Rescue{Conflict: true}, movedThere && there.loose(name) == "" && here.loose(name) != was.loose(name)
	}
	if tip == "" || !packed.ChangedHere() {
		return Rescue{}, false
	}
	rescue := Rescue{Content: here.packed[name] + "\n", Conflict: movedThere}
	if movedThere {
		return rescue, tip != was.tip(name)
	}
	// It lives only in this side's packed-refs, which may be about to go.
	deletedThere := theirs == "" && tip == was.tip(name)
	return rescue, packed.ChangedThere() && !deletedThere && there.packed[name] != here.packed[name]
}

// rescueHead keeps the commit of a detached HEAD that the drive's HEAD is about to replace.
func (r repo) rescueHead(config Config) []Rescue {
	head := r.views["HEAD"]
	if !clashes(head) {
		return nil
	}
	data, _ := config.Root.ReadFile(config.Trees.Spell(head.Path), 4096) // If it has changed, the conflict waits too.
	rescue := Rescue{Repository: r.dir, Path: tree.Join(r.dir, "refs/heads/detached"), Content: string(data), Conflict: true}
	if !git.IsObjectID(strings.TrimSpace(rescue.Content)) || rescued(config, rescue) {
		return nil
	}
	return []Rescue{rescue}
}

// rescued reports whether an earlier cycle has made the conflict copy already.
func rescued(config Config, rescue Rescue) bool {
	if !rescue.Conflict {
		return false
	}
	dir, name := tree.Split(rescue.Path)
	hash := config.Key.Hash([]byte(rescue.Content))
	for l := range config.Trees.Local.Find(dir).Kids() {
		if original, _, ok := ignore.ParseConflictName(l.Key); ok && original == name && l.Val.Hash == hash {
			return true
		}
	}
	return false
}

// PackedIn returns the names in a folder of refs that packed-refs has. A file of such a name would hide that ref.
func PackedIn(root *disk.Root, dir *tree.Local) (names []string) {
	repository := dir
	for repository != nil && !git.IsDir(repository) {
		repository = repository.Parent
	}
	if repository == nil {
		return nil
	}
	data, _ := root.ReadFile(tree.Join(repository.Spelled(), packedRefs), 1<<30) // Most have none.
	for ref := range git.ParsePackedRefs(data) {
		if in, name := tree.Split(ref); tree.Join(repository.Spelled(), in) == dir.Spelled() {
			names = append(names, name)
		}
	}
	return names
}
