package remote

import (
	"context"
	"slices"
	"strconv"

	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// On an encrypted drive all that this package sends is sealed, and all that it returns has been opened and
// checked. The other stages see no difference.

func (c Conn) errTampered(what string) error {
	return fault.Unsafef("the server's copy of the encrypted drive %q has been tampered with or damaged: %s. None of that has reached the folder. "+
		"Restore the server's database from a backup, or move to a new drive with `tidemark sync --reset --encrypt --drive NAME`", c.Drive.Name, what)
}

func (c Conn) seal(changes []drive.Change) []drive.Change {
	if c.Key == nil {
		return changes
	}
	sealed := make([]drive.Change, len(changes))
	for i, change := range changes {
		sealed[i] = c.Key.SealChange(change)
	}
	return sealed
}

// Open makes an item that the server has sent readable.
func (c Conn) Open(item *drive.Item) error {
	if c.Key == nil {
		return nil
	}
	entry, err := c.Key.OpenEntry(item.Entry)
	if err != nil {
		return c.errTampered("item " + strconv.Quote(item.ID) + ": " + err.Error())
	}
	item.Entry = entry
	return nil
}

func (c Conn) openList(list drive.BlockList) drive.BlockList {
	if c.Key == nil {
		return list
	}
	return c.Key.OpenList(list)
}

// planSealed has the server plan views that show only the tree's shape and what equals what. A wrong plan could
// change a mode or hide a conflict, so it must be the one that follows from the true views.
func (c Conn) planSealed(ctx context.Context, req drive.PlanRequest) (drive.Plan, error) {
	views, paths := req.Views, newAliases()
	req.Views = make([]drive.PlanView, len(views))
	for i, v := range views {
		req.Views[i] = c.blind(v, paths.of(v.Path))
	}
	answer, err := c.Client.SyncPlan(ctx, req)
	if err != nil {
		return drive.Plan{}, err
	}
	deferred, own := map[string]bool{}, make([]syncplan.PathView, len(views))
	for _, alias := range answer.Deferred {
		deferred[paths.real[alias]] = true
	}
	for i, v := range views {
		own[i] = v.PathView
		own[i].Stale = deferred[v.Path]
	}
	for i, a := range answer.Actions {
		answer.Actions[i].Path = paths.real[a.Path]
	}
	withModes := syncplan.Plan(own)
	if !slices.EqualFunc(syncplan.Order(answer.Actions), withModes, func(got, want syncplan.Action) bool {
		want.Executable = false
		return got == want
	}) {
		return drive.Plan{}, c.errTampered("its plan does not follow from what has changed")
	}
	answer.Actions = withModes
	for i, list := range answer.Lists {
		answer.Lists[i] = c.openList(list)
	}
	return answer, nil
}

// blind returns a view with no name, mode or true hash. A change of mode shows as a touch of the side that wins.
func (c Conn) blind(v drive.PlanView, alias string) drive.PlanView {
	side := func(s *syncplan.State) *syncplan.State {
		if s == nil {
			return nil
		}
		return &syncplan.State{Type: s.Type, Hash: c.Key.FileID(s.Hash), Touched: s.Touched}
	}
	local, remote, b := v.Local, v.Remote, v.Baseline
	v.Path, v.Local, v.Remote = alias, side(local), side(remote)
	if b == nil {
		return v
	}
	v.Baseline = &syncplan.Baseline{Type: b.Type, LocalHash: c.Key.FileID(b.LocalHash), RemoteHash: c.Key.FileID(b.RemoteHash)}
	if local != nil && remote != nil {
		localMode := local.Executable != b.LocalExecutable
		v.Local.Touched = local.Touched || localMode
		v.Remote.Touched = remote.Executable != b.RemoteExecutable || (remote.Touched && !localMode)
	}
	return v
}

// aliases numbers the names in each folder, for the length of one request.
type aliases struct {
	alias, real map[string]string
	used        map[string]int64
}

func newAliases() aliases {
	return aliases{alias: map[string]string{}, real: map[string]string{}, used: map[string]int64{}}
}

func (a aliases) of(path string) string {
	if path != "" && a.alias[path] == "" {
		dir := tree.Dir(path)
		alias := tree.Join(a.of(dir), strconv.FormatInt(a.used[dir], 36))
		a.alias[path], a.real[alias] = alias, path
		a.used[dir]++
	}
	return a.alias[path]
}
