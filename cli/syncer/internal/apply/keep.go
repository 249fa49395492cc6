package apply

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/reconcile"
	"tidemark/cli/syncer/internal/remote"
	"tidemark/cli/syncer/internal/transfer"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/internal/record"
	"tidemark/shared/api"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// held is something in the folder whose state the drive must keep before it is given up.
type held struct {
	local *tree.Local
	state drive.HeldState
}

// keepUnkept has the drive keep what the plan would delete or overwrite, where its version has expired or
// soon may. What cannot be kept stays in the folder, and its action is taken out of the plan.
func keepUnkept(ctx context.Context, config Config, outcome *Outcome, plan *remote.Plan) error {
	if len(plan.Unkept) == 0 {
		return nil
	}
	givesUp := func(a syncplan.Action) bool { return a.Kind == syncplan.DeleteLocal || a.Kind == syncplan.Download }
	// A version is found by its path, so the deleted folders above it are needed too.
	needed := map[string]bool{}
	for _, a := range plan.Actions {
		for path := a.Path; givesUp(a) && path != "" && !needed[path]; path = tree.Dir(path) {
			needed[path] = true
		}
	}
	stays := map[string]bool{}
	stay := func(path string, err error) {
		stays[path] = true
		outcome.fail(path, fmt.Errorf("the drive no longer has this version, so it stays until it can be sent: %w", err))
	}
	var all []held
	for _, v := range plan.Unkept {
		if !needed[v.Path] {
			continue
		}
		if h, err := heldAt(config, v); err != nil {
			stay(v.Path, err)
		} else {
			all = append(all, h)
		}
	}
	weigh := func(h *held) (int, int) {
		return remote.WeighChange(drive.Change{Entry: h.state.Entry, Blocks: h.state.Blocks})
	}
	for _, page := range remote.Pages(all, config.Conn.PageSize, weigh) {
		if err := keepPage(ctx, config, page, stay); err != nil {
			return err
		}
	}
	plan.Actions = slices.DeleteFunc(plan.Actions, func(a syncplan.Action) bool { return givesUp(a) && stays[a.Path] })
	return nil
}

func heldAt(config Config, v reconcile.View) (held, error) {
	trees, was := config.Trees, v.Row.Remote
	l, dir := trees.Local.Find(v.Path), tree.Dir(v.Path)
	parentID := drive.RootID
	if b, r := trees.Base.Find(dir), trees.Remote(dir); tree.HasRow(b) {
		parentID = b.Val.OwnItemID()
	} else if r != nil {
		parentID = r.Val.ID
	}
	entry := drive.Entry{ID: v.Row.OwnItemID(), ParentID: parentID, Name: l.Name(), Type: l.Val.Type(), Hash: l.Val.Hash}
	switch entry.Type {
	case syncplan.Symlink:
		var err error
		if entry.Target, err = config.Reader.ReadLink(l.Spelled()); err != nil || config.Conn.Key.Hash([]byte(entry.Target)) != entry.Hash {
			return held{}, cmp.Or(err, fault.ErrChanged)
		}
	case syncplan.File:
		entry.Size, entry.Executable, entry.Mtime = l.Val.Size(), l.Val.Stat.Executable(), plausibleTime(l.Val.Stat.Mtime, config.Now())
		fallthrough
	default:
		entry.Privacy = tree.StatedPrivacy(max(l.Val.Stat.Privacy(), was.Privacy))
	}
	state := drive.HeldState{Entry: entry, ETag: was.ETag, ChangedAt: record.Time(was.ChangedAt), Blocks: l.Val.Blocks()}
	if trees.Drive.ByID(entry.ID) == nil {
		state.Deletion = deletionIn(trees.Drive.ByID(parentID) != nil)
	}
	return held{local: l, state: state}, nil
}

func deletionIn(folderRemains bool) drive.Deletion {
	if folderRemains {
		return drive.Alone
	}
	return drive.WithFolder
}

func keepPage(ctx context.Context, config Config, page []held, stay func(path string, err error)) error {
	for attempt := 0; len(page) > 0; attempt++ {
		states := make([]drive.HeldState, len(page))
		for i, h := range page {
			states[i] = h.state
		}
		missing, err := config.Conn.Keep(ctx, config.Cursor.Stamp, states)
		switch {
		case attempt < 3 && remote.Raced(err):
			continue
		case api.HasCode(err, api.CodeInvalid):
			// Asking again would not help, and must not hold up the rest of every later sync.
			for _, h := range page {
				stay(h.local.Path(), err)
			}
			return nil
		case err != nil || len(missing) == 0:
			return err
		case attempt >= 3:
			return errors.New("the drive keeps losing the content of old versions that are sent to it; run `tidemark check`")
		}
		if page, err = sendMissing(ctx, config, page, missing, stay); err != nil {
			return err
		}
	}
	return nil
}

// sendMissing sends some blocks, and returns the part of a page that the drive then has all of.
func sendMissing(ctx context.Context, config Config, page []held, hashes []string, stay func(path string, err error)) ([]held, error) {
	missing := map[string]bool{}
	for _, hash := range hashes {
		missing[hash] = true
	}
	files := make([]transfer.Source, len(page))
	for i, h := range page {
		files[i] = sourceOf(h.local)
	}
	upload := config.Link.Upload(ctx, files, func(hash string) bool { return missing[hash] }, nil)
	defer upload.End()
	if err := upload.Await(len(files)); err != nil {
		return nil, err
	}
	return slices.DeleteFunc(page, func(h held) bool {
		unsent := slices.ContainsFunc(h.local.Val.Content(), func(b drive.Block) bool { return missing[b.Hash] && !upload.Stored[b.Hash] })
		if unsent {
			stay(h.local.Path(), cmp.Or(upload.Unread[h.local.Spelled()], fault.ErrChanged))
		}
		return unsent
	}), nil
}
