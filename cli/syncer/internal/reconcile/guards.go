package reconcile

import (
	"errors"
	"slices"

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
