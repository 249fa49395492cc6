package reconcile

import (
	"errors"
	"slices"

	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/syncplan"
)

// CheckPlan does not take the server's word for a plan: each action must have what it works on, and a
// local file is given up only if it is as the drive last had it.
func CheckPlan(actions []syncplan.Action, views []View) error {
	index := make(map[string]int32, len(views))
	for i, v := range views {
		index[v.Path] = int32(i)
	}
	for _, a := range actions {
		if i, ok := index[a.Path]; !ok || !justified(a, views[i]) {
			return errors.New("the server's plan would overwrite or delete something that it should not, so nothing was changed")
		}
	}
	return nil
}

func justified(a syncplan.Action, v View) bool {
	switch a.Kind {
	case syncplan.DeleteLocal:
		return v.localIsSynced()
	case syncplan.Download:
		return v.Remote != nil && (v.Local == nil || v.localIsSynced())
	case syncplan.CreateLocalFolder, syncplan.DeleteRemote:
		return v.Remote != nil
	case syncplan.Upload, syncplan.CreateRemoteFolder:
		return v.Local != nil
	case syncplan.SetLocal, syncplan.SetRemote, syncplan.Adopt, syncplan.KeepBoth:
		return v.Local != nil && v.Remote != nil
	default:
		return true
	}
}

// Has reports whether any action is of this kind.
func Has(actions []syncplan.Action, kind syncplan.Kind) bool {
	return slices.ContainsFunc(actions, func(a syncplan.Action) bool { return a.Kind == kind })
}

// RulesFirst reports whether a plan both uploads and brings ignore rules, and then returns just the
// downloads of those. They must arrive before anything goes up that they would have kept back.
func RulesFirst(actions []syncplan.Action, local *tree.Local) (downloads []syncplan.Action, needed bool) {
	if !Has(actions, syncplan.Upload) {
		return nil, false
	}
	for _, a := range actions {
		dir, name := tree.Split(a.Path)
		if a.Kind != syncplan.Download || name != ignore.FileName {
			continue
		}
		needed = true
		if tree.IsFolder(local.Find(dir)) {
			downloads = append(downloads, a)
		}
	}
	return downloads, needed
}

// MassDelete reports whether a plan deletes so much from the drive that it looks more like an accident
// than a decision: over half of 20 or more files. Only then are the counts complete.
func MassDelete(actions []syncplan.Action, base *tree.Base) (deletes, files int, found bool) {
	const fewest = 20
	for _, a := range actions {
		if a.Kind == syncplan.DeleteRemote && a.Type != syncplan.Folder {
			deletes++
		}
	}
	for b := range base.All() {
		if files >= 2*deletes {
			break
		}
		if typ := b.Val.Type(); typ == syncplan.File || typ == syncplan.Symlink {
			files++
		}
	}
	return deletes, files, files >= fewest && 2*deletes > files
}
