package apply

import (
	"cmp"
	"context"
	"slices"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/git"
	"tidemark/cli/syncer/internal/meter"
	"tidemark/cli/syncer/internal/remote"
	"tidemark/cli/syncer/internal/transfer"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// pusher changes the drive.
type pusher struct {
	Config
	journal *journal
	waves   *waves
	// stored holds the blocks that the drive had, and the repeated ones of the waves that are done.
	stored map[string]bool
	// repeated holds the blocks that are in several of the uploads.
	repeated map[string]bool
	inFlux   bool
}

func newPusher(config Config, j *journal, work Work) *pusher {
	plan := work.Plan
	kinds := []syncplan.Kind{syncplan.Upload, syncplan.CreateRemoteFolder, syncplan.DeleteRemote, syncplan.SetRemote}
	seen, repeated := map[string]bool{}, map[string]bool{}
	toSend := func(a syncplan.Action) (size int64) {
		if a.Kind != syncplan.Upload {
			return 0
		}
		for _, b := range config.Trees.Local.Find(a.Path).Val.Content() {
			if seen[b.Hash] {
				repeated[b.Hash] = true
			} else if !plan.Stored[b.Hash] {
				seen[b.Hash] = true
				size += b.Length
			}
		}
		return size
	}
	waves := cutWaves(config, plan.Actions, kinds, 16, toSend)
	return &pusher{Config: config, journal: j, waves: waves, stored: plan.Stored, repeated: repeated, inFlux: work.InFlux}
}

func (p *pusher) run(ctx context.Context) error {
	progress := p.Progress.Start("uploading", p.waves.bytes)
	for wave := p.waves.next(); wave != nil; wave = p.waves.next() {
		if done, err := p.pushWave(ctx, wave, progress); !done {
			return err
		}
	}
	return nil
}

// pushWave commits each page of actions as soon as its content is stored.
func (p *pusher) pushWave(ctx context.Context, wave []syncplan.Action, progress *meter.Meter) (done bool, err error) {
	var files []transfer.Source
	for _, a := range wave {
		if a.Kind == syncplan.Upload {
			files = append(files, sourceOf(p.Trees.Local.Find(a.Path)))
		}
	}
	upload := p.Link.Upload(ctx, files, func(hash string) bool { return !p.stored[hash] }, progress)
	defer upload.End()
	uploads := 0
	for page := range slices.Chunk(wave, p.Conn.PageSize) {
		for _, a := range page {
			if a.Kind == syncplan.Upload {
				uploads++
			}
		}
		if err := upload.Await(uploads); err != nil || ctx.Err() != nil {
			return false, cmp.Or(ctx.Err(), err)
		}
		if done, err := p.publish(ctx, p.draft(page, upload)); !done {
			return false, err
		}
	}
	for hash := range upload.Stored {
		if p.repeated[hash] {
			p.stored[hash] = true
		}
	}
	return true, nil
}

func sourceOf(l *tree.Local) transfer.Source {
	return transfer.Source{Path: l.Spelled(), File: l.Val.File}
}

// outgoing is a change to the drive, and the action that it carries out.
type outgoing struct {
	action syncplan.Action
	change drive.Change
}

// draft is the changes for a page of actions, and what they will do to the drive's tree, on which the
// later ones among them depend.
type draft struct {
	out     []outgoing
	deleted map[*tree.Remote]bool
	// emptied counts the deletes in each folder, and made has the ids of new folders by path.
	emptied map[*tree.Remote]int
	made    map[string]string
}

// draft turns actions into changes. An action whose way is blocked by an earlier failure, which has
// been reported, gives none.
func (p *pusher) draft(page []syncplan.Action, upload *transfer.Upload) []outgoing {
	d := &draft{
		out: make([]outgoing, 0, len(page)), deleted: map[*tree.Remote]bool{}, emptied: map[*tree.Remote]int{}, made: map[string]string{},
	}
	for _, a := range page {
		var err error
		switch a.Kind {
		case syncplan.DeleteRemote:
			err = p.draftDelete(d, a)
		case syncplan.SetRemote:
			change := remote.Restate(tree.Wire(p.Trees.Remote(a.Path)))
			change.Executable, change.Mtime = a.Executable, plausibleTime(p.Trees.Local.Find(a.Path).Val.Stat.Mtime, p.Now())
			d.out = append(d.out, outgoing{a, change})
		default:
			err = p.draftPut(d, a, upload)
		}
		if err != nil {
			p.journal.outcome.fail(a.Path, err)
		}
	}
	return append(p.fences(d), d.out...)
}

// fences returns a change that changes nothing for the folder of each git repository in a draft. Two
// devices that commit to one repository at once then collide, whichever files they touch, and the second
// merges with the first's work in sight.
func (p *pusher) fences(d *draft) (out []outgoing) {
	seen := map[string]bool{"": true}
	for _, o := range d.out {
		dir := git.DirOf(o.action.Path)
		if seen[dir] {
			continue
		}
		seen[dir] = true
		if r := p.Trees.Remote(dir); r != nil && !d.deleted[r] && r.Val.Type == syncplan.Folder {
			out = append(out, outgoing{syncplan.Action{Kind: syncplan.Adopt, Path: dir}, remote.Restate(tree.Wire(r))})
		}
	}
	return out
}

func (p *pusher) draftDelete(d *draft, a syncplan.Action) error {
	r := p.Trees.Remote(a.Path)
	if r == nil || r.Len() > d.emptied[r] || p.journal.outcome.failedInRepository(a.Path) {
		return nil
	}
	// An editor that saves by deleting and writing may have been caught in between.
	if p.Trees.Local.Find(a.Path) == nil {
		_, err := p.Root.Lstat(p.Trees.Spell(a.Path))
		if !disk.Gone(err) && !shadowed(p.Trees.Local, a.Path) {
			return fault.ErrChanged
		}
	}
	d.deleted[r] = true
	d.emptied[r.Parent]++
	change := drive.Change{Entry: drive.Entry{ID: r.Val.ID}, IfMatch: r.Val.ETag, Delete: true}
	if alone := tree.IsFolder(p.Trees.Local.Find(tree.Dir(a.Path))); p.Conn.Care && (!alone || !p.inFlux) {
		change.Deletion = deletionIn(alone)
	}
	d.out = append(d.out, outgoing{a, change})
	return nil
}

// draftPut makes or replaces a file, a link or a folder.
func (p *pusher) draftPut(d *draft, a syncplan.Action, upload *transfer.Upload) error {
	l, r := p.Trees.Local.Find(a.Path), p.Trees.Remote(a.Path)
	if d.deleted[r] {
		r = nil
	}
	parentID := d.made[tree.Dir(a.Path)]
	if parent := p.Trees.Remote(tree.Dir(a.Path)); parent != nil && !d.deleted[parent] && parent.Val.Type == syncplan.Folder {
		parentID = parent.Val.ID
	}
	if parentID == "" || (r != nil && (r.Val.Type == syncplan.Folder || a.Type == syncplan.Folder)) {
		return nil
	}
	change := drive.Change{Entry: drive.Entry{ID: p.NewID(), ParentID: parentID, Name: l.Name(), Type: l.Val.Type(), Executable: a.Executable}}
	privacy := l.Val.Stat.Privacy()
	if r != nil {
		change.ID, change.Name, change.IfMatch, change.Conflict = r.Val.ID, r.Name(), r.Val.ETag, r.Val.Mark
		// An editor that saves through a new file may have opened it up without the user's knowing.
		privacy = max(privacy, r.Val.Privacy)
	}
	if p.DriveHasMarks && change.Type != syncplan.Symlink {
		change.Privacy = tree.WirePrivacy(privacy)
	}
	switch change.Type {
	case syncplan.Symlink:
		target, err := p.Reader.ReadLink(l.Spelled())
		if err != nil {
			return err
		} else if p.Conn.Key.Hash([]byte(target)) != l.Val.Hash {
			return fault.ErrChanged
		}
		change.Hash, change.Target = l.Val.Hash, target
	case syncplan.File:
		if slices.ContainsFunc(l.Val.Content(), func(b drive.Block) bool { return !p.stored[b.Hash] && !upload.Stored[b.Hash] }) {
			l.Set(tree.Entry{File: &tree.File{Stat: l.Val.Stat}}) // So that the next scan reads it again.
			return cmp.Or(upload.Unread[l.Spelled()], fault.ErrChanged)
		}
		change.Hash, change.Size, change.Blocks, change.Mtime = l.Val.Hash, l.Val.Size(), l.Val.Blocks(), plausibleTime(l.Val.Stat.Mtime, p.Now())
	default:
		d.made[a.Path] = change.ID
	}
	d.out = append(d.out, outgoing{a, change})
	return nil
}

// publish commits changes, and records them. It stops early if the drive has moved on.
func (p *pusher) publish(ctx context.Context, out []outgoing) (done bool, err error) {
	j := p.journal
	return sendPages(ctx, j, out, func(o *outgoing) drive.Change { return o.change }, func(o *outgoing) {
		if o.action.Kind == syncplan.Adopt {
			return // A fence. The next cycle finds its row outdated.
		}
		j.outcome.Add(o.action)
		if o.change.Delete {
			j.forget(o.action.Path)
			return
		}
		l, r := p.Trees.Local.Find(o.action.Path), p.Trees.Drive.ByID(o.change.ID)
		j.agreeMerged(l, r, o.action.Executable, o.action.Kind == syncplan.Upload)
		if l.Val.Busy {
			j.outcome.StillOpen++
		}
		if o.action.Conflict != "" {
			j.noteConflict(keptLocal(p.Config, o.action, l.Val.File, r.Val.ID))
		}
	})
}

// Commit sends changes that are not the folder's, such as a restore's, and returns those that the drive
// took. The folder gets them with the next sync.
func Commit(ctx context.Context, config Config, changes []drive.Change) (done []drive.Change, err error) {
	var outcome Outcome
	j := newJournal(config, &outcome)
	_, err = sendPages(ctx, j, changes, func(c *drive.Change) drive.Change { return *c }, func(c *drive.Change) { done = append(done, *c) })
	return done, cmp.Or(err, j.commit(ctx), outcome.Raced)
}
