package syncplan

// Plan returns the actions that bring the views into agreement, in the order to perform them.
// Paths without a view must be in sync already.
func Plan(views []PathView) []Action {
	actions := make([]Action, 0, len(views))
	for i := range views {
		actions = classify(actions, &views[i])
	}
	return Order(actions)
}

// classify appends what one path needs when it is looked at alone.
func classify(out []Action, v *PathView) []Action {
	if v.Stale {
		return append(out, Action{Kind: Defer, Path: v.Path})
	}
	local, remote := v.Local, v.Remote
	localChanged, remoteChanged := local != nil, remote != nil
	if b := v.Baseline; b != nil {
		localChanged = !holds(local, b.Type, b.LocalHash)
		remoteChanged = !holds(remote, b.Type, b.RemoteHash)
	}
	switch {
	case local == nil && remote == nil:
		if v.Baseline == nil {
			return out
		}
		return append(out, Action{Kind: Forget, Path: v.Path})
	case !localChanged && !remoteChanged:
		return attributes(out, v)
	case !remoteChanged:
		return push.carry(out, v, local, remote)
	case !localChanged, local == nil:
		return pull.carry(out, v, remote, local)
	case remote == nil:
		out = push.carry(out, v, local, nil)
		if local.Type != Folder && v.Baseline.Type != Folder {
			out[len(out)-1].Conflict = EditDelete
		}
		return out
	case holds(local, remote.Type, remote.Hash):
		return append(out, Action{Kind: Adopt, Path: v.Path, Type: local.Type, Executable: executable(v)})
	case v.Baseline == nil:
		return append(out, Action{Kind: KeepBoth, Path: v.Path, Conflict: CreateCreate})
	default:
		return append(out, Action{Kind: KeepBoth, Path: v.Path, Conflict: EditEdit})
	}
}

func holds(s *State, t Type, hash string) bool {
	return s != nil && s.Type == t && s.Hash == hash
}

// direction is the vocabulary for changing one side.
type direction struct{ copy, mkdir, remove, hold Kind }

var (
	push = direction{Upload, CreateRemoteFolder, DeleteRemote, HoldRemote}
	pull = direction{Download, CreateLocalFolder, DeleteLocal, HoldLocal}
)

// carry appends the actions that make the side holding old hold want.
func (d direction) carry(out []Action, v *PathView, want, old *State) []Action {
	if old != nil && (want == nil || (want.Type == Folder) != (old.Type == Folder)) {
		remove := Action{Kind: d.remove, Path: v.Path, Type: old.Type, Early: want != nil}
		if v.Pinned && old.Type == Folder {
			if remove.Early {
				return append(out, spare(remove))
			}
			remove.Kind = d.hold
		}
		out = append(out, remove)
	}
	switch {
	case want == nil:
		return out
	case want.Type == Folder:
		return append(out, Action{Kind: d.mkdir, Path: v.Path, Type: Folder})
	default:
		return append(out, Action{Kind: d.copy, Path: v.Path, Type: want.Type, Executable: want.Type == File && executable(v)})
	}
}

// spare is what happens in place of deleting a folder that still has something in it.
func spare(remove Action) Action {
	switch {
	case remove.Early:
		return Action{Kind: KeepBoth, Path: remove.Path, Conflict: EditEdit}
	case remove.Kind == DeleteLocal || remove.Kind == HoldLocal:
		return Action{Kind: CreateRemoteFolder, Path: remove.Path, Type: Folder}
	default:
		return Action{Kind: CreateLocalFolder, Path: remove.Path, Type: Folder}
	}
}

// executable merges the bit apart from the content, so that a chmod here and an edit there both hold.
func executable(v *PathView) bool {
	local, remote, b := v.Local, v.Remote, v.Baseline
	switch {
	case local == nil || local.Type != File:
		return remote != nil && remote.Executable
	case remote == nil || remote.Type != File:
		return local.Executable
	case b == nil || b.Type != File:
		return local.Executable || remote.Executable
	case local.Executable != b.LocalExecutable:
		return local.Executable
	default:
		return remote.Executable
	}
}

// attributes handles a file whose content is unchanged on both sides. A chmod outranks a touch, and
// the drive wins a tie, so that every device ends with the same answer.
func attributes(out []Action, v *PathView) []Action {
	if v.Baseline.Type != File {
		return out
	}
	localMode := v.Local.Executable != v.Baseline.LocalExecutable
	remoteMode := v.Remote.Executable != v.Baseline.RemoteExecutable
	switch {
	case remoteMode, v.Remote.Touched && !localMode:
		return append(out, Action{Kind: SetLocal, Path: v.Path, Type: File, Executable: executable(v)})
	case localMode, v.Local.Touched:
		return append(out, Action{Kind: SetRemote, Path: v.Path, Type: File, Executable: executable(v)})
	default:
		return out
	}
}
