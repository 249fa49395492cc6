package apply

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/meter"
	"tidemark/cli/syncer/internal/remote"
	"tidemark/cli/syncer/internal/scan"
	"tidemark/cli/syncer/internal/transfer"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// puller changes the folder.
type puller struct {
	Config
	journal *journal
	folder  editor
	waves   *waves
	lists   map[string][]drive.Block
	located []drive.PackSource
	// copies has, by folder, what privacyOfCopies returned.
	copies map[*tree.Local]map[string]disk.Privacy
}

func newPuller(config Config, j *journal, plan *remote.Plan) *puller {
	kinds := []syncplan.Kind{syncplan.Download, syncplan.CreateLocalFolder, syncplan.DeleteLocal, syncplan.SetLocal}
	toFetch := func(a syncplan.Action) int64 {
		if a.Kind != syncplan.Download {
			return 0
		}
		return config.Trees.Remote(a.Path).Val.Size
	}
	return &puller{
		Config: config, journal: j, folder: newEditor(config, j), waves: cutWaves(config, plan.Actions, kinds, 5, toFetch),
		lists: plan.Lists, located: plan.Packs, copies: map[*tree.Local]map[string]disk.Privacy{},
	}
}

func (p *puller) run(ctx context.Context) error {
	progress := p.Progress.Start("downloading", p.waves.bytes)
	files := newInstaller(p.Config, p.journal, &transfer.Downloader{Link: p.Link, OnDisk: p.findOnDisk(), Located: p.located})
	for wave := p.waves.next(); wave != nil; wave = p.waves.next() {
		var downloads []*incoming
		var deletes []syncplan.Action
		for _, a := range wave {
			switch {
			case a.Kind == syncplan.Download:
				downloads = p.appendIncoming(downloads, a, progress)
			case a.Kind == syncplan.DeleteLocal && !a.Early:
				deletes = append(deletes, a) // A download may yet copy from it.
			default:
				p.perform(ctx, a)
			}
		}
		err := files.download(ctx, downloads)
		if err == nil {
			for _, a := range deletes {
				p.perform(ctx, a)
			}
		}
		if err := cmp.Or(p.journal.commitInBackground(ctx), err, ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}

// findOnDisk finds the blocks of the downloads that the folder has already.
func (p *puller) findOnDisk() map[string]transfer.Piece {
	if p.waves.bytes == 0 || p.Trees.Local.Len() <= 1 {
		return nil // There is nothing to find, or nothing but the marker to look in.
	}
	// Looking at a file in the tree costs about as much as fetching a byte. So for a small change to a
	// large tree only the changed folders are searched, which is where moved content is.
	const cheapToSearch = 10_000
	candidates := p.Trees.Local.All()
	if int64(p.Trees.Drive.Len()) > cheapToSearch+p.waves.bytes {
		candidates = p.Trees.Local.Unclean()
	}
	wanted, found := map[string]bool{}, map[string]transfer.Piece{}
	for _, wave := range p.waves.groups {
		for _, a := range wave {
			if a.Kind != syncplan.Download {
				continue
			}
			item := p.Trees.Remote(a.Path).Val
			blocks := item.Content(p.lists[item.Hash])
			for _, b := range blocks {
				wanted[b.Hash] = true
			}
			// A device that cuts at fixed places has made all its blocks anew, however little it has changed.
			if old := p.Trees.Local.Find(a.Path); old != nil && len(blocks) > 1 && blocks[0].Length == p.Reader.Chunks.BlockSize {
				for piece := range sourceOf(old).Guesses(blocks) {
					found[piece.Hash] = piece
				}
			}
		}
	}
	for l := range candidates {
		if l.Val.Skipped() || (!wanted[l.Val.Hash] && l.Val.Parts == nil) {
			continue
		}
		for piece := range sourceOf(l).Pieces() {
			if wanted[piece.Hash] {
				found[piece.Hash] = piece
			}
		}
	}
	return found
}

// appendIncoming prepares a download, unless an earlier failure blocks the way.
func (p *puller) appendIncoming(downloads []*incoming, a syncplan.Action, progress *meter.Meter) []*incoming {
	r, parent, old := p.Trees.Remote(a.Path), p.Trees.Local.Find(tree.Dir(a.Path)), p.Trees.Local.Find(a.Path)
	if !tree.IsFolder(parent) || tree.IsFolder(old) {
		return downloads
	}
	// Nothing is fetched for a file that cannot take it yet.
	if old != nil {
		if err := scan.CheckIdle(p.Root, old.Spelled()); err != nil {
			p.journal.outcome.fail(a.Path, err)
			return downloads
		}
	}
	temp := p.Temps.name(r.Key)
	in := &incoming{
		root: p.Root, key: p.Conn.Key, progress: progress, action: a, remote: r, blocks: r.Val.Content(p.lists[r.Val.Hash]), parent: parent, old: old,
		dir: parent.Spelled(), name: r.Name(), resumed: slices.Contains(parent.Val.Temps(), temp),
	}
	in.temp = tree.Join(in.dir, temp)
	if old != nil {
		in.name = old.Name()
	} else {
		in.privacy = p.privacyOfCopies(parent)[r.Key]
		// Nor is a conflict copy less private than its file is here.
		if name, _, ok := ignore.ParseConflictName(r.Key); ok && parent.Kid(name) != nil {
			in.privacy = max(in.privacy, parent.Kid(name).Val.Stat.Privacy())
		}
	}
	in.privacy = max(in.privacy, r.Val.Privacy)
	if !p.describes(r.Val, in.blocks) {
		p.journal.outcome.fail(a.Path, errors.New("the drive's list of its blocks does not match its hash"))
		return downloads
	}
	return append(downloads, in)
}

// privacyOfCopies returns how private the conflict copies in a folder are, by the name that they gave up.
// What takes that name is no less private.
func (p *puller) privacyOfCopies(dir *tree.Local) map[string]disk.Privacy {
	byName, known := p.copies[dir]
	if known {
		return byName
	}
	for l := range dir.Kids() {
		if name, _, ok := ignore.ParseConflictName(l.Key); ok && !l.Val.Skipped() {
			if byName == nil {
				byName = map[string]disk.Privacy{}
			}
			byName[name] = max(byName[name], l.Val.Stat.Privacy())
		}
	}
	p.copies[dir] = byName
	return byName
}

func (p *puller) describes(item *tree.Item, blocks []drive.Block) bool {
	if item.Type == syncplan.Symlink {
		return p.Conn.Key.Hash([]byte(item.Target)) == item.Hash
	}
	unfit := func(b drive.Block) bool { return b.Length < 1 || b.Length > drive.MaxBlockSize }
	return !slices.ContainsFunc(blocks, unfit) && tree.SizeOf(blocks) == item.Size && drive.ContentHash(blocks) == item.Hash
}

// perform carries out an action that needs no content. One whose way is blocked by an earlier failure,
// which has been reported, is passed over.
func (p *puller) perform(ctx context.Context, a syncplan.Action) {
	l, parent := p.Trees.Local.Find(a.Path), p.Trees.Local.Find(tree.Dir(a.Path))
	var err error
	switch {
	case ctx.Err() != nil || !tree.IsFolder(parent):
		return
	case a.Kind == syncplan.CreateLocalFolder && l == nil:
		err = p.createFolder(parent, p.Trees.Remote(a.Path))
	case a.Kind == syncplan.DeleteLocal && l != nil && isEmptied(l) && !p.journal.outcome.failedInRepository(a.Path):
		err = p.delete(ctx, a.Path, l)
	case a.Kind == syncplan.SetLocal:
		err = p.setAttributes(ctx, l, p.Trees.Remote(a.Path), a.Executable)
	default:
		return
	}
	if err != nil {
		p.journal.outcome.fail(a.Path, fault.ChangedIfGone(err))
		return
	}
	p.journal.outcome.Add(a)
}

func (p *puller) createFolder(parent *tree.Local, r *tree.Remote) error {
	made, err := p.folder.mkdir(tree.Join(parent.Spelled(), r.Name()), r.Val.Privacy)
	if err != nil {
		return explainTaken(parent, r.Name(), err)
	}
	p.journal.agreeOnReceived(parent.Add(r.Name(), made), r, false)
	return nil
}

func (p *puller) delete(ctx context.Context, path string, l *tree.Local) error {
	if err := p.folder.remove(ctx, l); err != nil {
		return err
	}
	p.journal.forget(path)
	if p.Trees.HoldsRules(path) {
		p.journal.outcome.rulesChanged = true
	}
	return nil
}

func (p *puller) setAttributes(ctx context.Context, l *tree.Local, r *tree.Remote, executable bool) error {
	if err := p.folder.setAttributes(ctx, l, executable, plausibleTime(r.Val.Mtime, p.Now()).UnixNano()); err != nil {
		return err
	}
	p.journal.agreeMerged(l, r, executable, false)
	return nil
}
