package drives

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"tidemark/cli/syncer/internal/history"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/state"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/internal/backoff"
	"tidemark/shared/api"
	"tidemark/shared/cleanup"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// Purge is the removal of a path's past.
type Purge struct {
	Drive string `json:"drive"`
	Path  string `json:"path"`
	// Versions are those of files and links, Paths how many paths have any, and Bytes their size.
	Versions int   `json:"versions"`
	Paths    int   `json:"paths"`
	Bytes    int64 `json:"bytes"`
	// Present counts the files that are at the path now, and stay. Staying are their paths.
	Present int      `json:"present"`
	Staying []string `json:"staying"`
	// Deleting are the present files that [Purge.DeletePresent] deletes.
	Deleting []string `json:"deleting"`
	// Shared are the paths of purged versions with content that another file or version still has. SharedWith
	// are the present files of this drive that have just such content. [Purge.Run] sets both.
	Shared     []string `json:"shared"`
	SharedWith []string `json:"shared_with"`
	// PacksMissing counts the packs that could not be rewritten, since the store does not have them now.
	PacksMissing int64 `json:"packs_missing"`
	// Unknown says that the drive has nothing of the path, though it may once have had.
	Unknown bool `json:"unknown"`

	drive *Drive
	found history.Purgeable
}

// PurgeScope says which present files are to be counted as past.
type PurgeScope struct {
	// Current takes them all, but for the ignore rules within a folder: without those, the next sync would send
	// again what they keep out.
	Current bool
	// Unsent reports the files that a sync is yet to delete or replace in the drive.
	Unsent func(path string) bool
}

// PlanPurge finds what a purge of a path would remove. It changes nothing.
func (d *Drive) PlanPurge(ctx context.Context, path string, scope PurgeScope) (*Purge, error) {
	path, err := cleanPath(path)
	if err != nil {
		return nil, err
	}
	found, err := history.FindPurgeable(ctx, d.conn, path)
	if err != nil {
		return nil, err
	}
	p := &Purge{Drive: d.Name(), Path: path, Shared: []string{}, SharedWith: []string{}, Staying: []string{}, Deleting: []string{}, drive: d, found: found}
	p.Unknown = path != "" && len(found.Past)+len(found.Present) == 0
	if p.Unknown && !d.hasForgotten {
		return nil, fmt.Errorf("drive %q has never had %s, so nothing was changed: check the path", d.Name(), path)
	}
	paths := map[string]bool{}
	for _, v := range slices.Concat(found.Past, found.Present) {
		switch isPresent := v.ReplacedAt.IsZero(); {
		case isPresent && scope.Current && !p.holdsRules(v):
			p.Deleting = append(p.Deleting, v.Path)
		case isPresent && !scope.Unsent(tree.Key(v.Path)):
			p.Staying = append(p.Staying, v.Path)
			continue
		}
		if v.Type != syncplan.Folder {
			p.Versions, p.Bytes, paths[v.Path] = p.Versions+1, p.Bytes+v.Size, true
		}
	}
	slices.Sort(p.Deleting)
	slices.Sort(p.Staying)
	p.Paths, p.Present = len(paths), len(p.Staying)
	return p, nil
}

// holdsRules reports an ignore file that the purge does not name itself.
func (p *Purge) holdsRules(v history.Placed) bool {
	return (v.Name == ignore.FileName || v.Name == ignore.GitignoreName) && v.Path != p.Path
}

// DeletePresent deletes from the drive the files that are at the path, so that [Purge.Run] takes them too.
func (p *Purge) DeletePresent(ctx context.Context) error {
	for page := range slices.Chunk(slices.DeleteFunc(slices.Clone(p.found.Present), p.holdsRules), drive.MaxPageItems) {
		changes := make([]drive.Change, len(page))
		for i, v := range page {
			changes[i] = drive.Change{Entry: drive.Entry{ID: v.ID}, IfMatch: v.ETag, Delete: true, Deletion: drive.Alone}
		}
		done, err := p.drive.conn.Client.DriveCommit(ctx, drive.CommitRequest{DriveID: p.drive.conn.Drive.ID, Changes: changes})
		if api.HasCode(err, drive.CodeTreeChanged) {
			return errors.New("a device has just changed one of the files, so nothing was purged; purge again")
		} else if err != nil {
			return err
		}
		for _, v := range page {
			v.ReplacedAt = done.ChangedAt
			p.found.Past = append(p.found.Past, v)
		}
	}
	p.found.Present = slices.DeleteFunc(p.found.Present, func(v history.Placed) bool { return !p.holdsRules(v) })
	return nil
}

// Run removes the versions, and returns once their bytes are out of the store. With none it still takes out the
// bytes of those that have expired. waiting is called once, with the reason, if it must wait for a cleanup.
func (p *Purge) Run(ctx context.Context, waiting func(why error)) error {
	// Afterwards the drive can no longer say what the blocks were.
	past, err := p.blocksOf(ctx, p.found.Past)
	if err != nil {
		return err
	}
	// A folder goes after its content, so that a purge which is interrupted can find the rest.
	states := slices.Concat(p.found.Past, p.found.Present)
	slices.SortStableFunc(states, func(a, b history.Placed) int { return len(b.Path) - len(a.Path) })
	for first := true; first || len(states) > 0; first = false {
		page := states[:min(len(states), drive.MaxPageItems)]
		states = states[len(page):]
		req := drive.PurgeRequest{DriveID: p.drive.conn.Drive.ID}
		for _, v := range page {
			req.Items = append(req.Items, v.ID)
			if !v.ReplacedAt.IsZero() {
				req.Versions = append(req.Versions, v.Version.Version)
			}
		}
		if err := p.drive.conn.Client.PurgeVersions(ctx, req); err != nil {
			return err
		}
	}
	if err := p.scrub(ctx, waiting); err != nil {
		return err
	}
	return p.findShared(ctx, past)
}

// scrub waits for a cleanup that is running, and long enough for the lease of one that has died to end.
func (p *Purge) scrub(ctx context.Context, waiting func(why error)) error {
	// The first waits take under a second together, and most cleanups end within those.
	const patience, quietWaits = 35 * time.Minute, 3
	for start, waits := time.Now(), 0; ; {
		progress, err := p.drive.conn.Client.ScrubDrives(ctx)
		if api.HasCode(err, cleanup.CodeLocked) && time.Since(start) < patience {
			if waits == quietWaits {
				waiting(err)
			}
			err, progress.More = backoff.Sleep(ctx, backoff.Delay(waits, 100*time.Millisecond, 5*time.Second)), true
			waits++
		}
		if err != nil || !progress.More {
			p.PacksMissing = progress.Missing
			return err
		}
	}
}

// blocksOf returns the blocks of some states by the hash of their content.
func (p *Purge) blocksOf(ctx context.Context, states []history.Placed) (byContent map[string][]drive.Block, err error) {
	byContent = map[string][]drive.Block{}
	for _, v := range states {
		if v.Type == syncplan.File && byContent[v.Hash] == nil {
			if byContent[v.Hash], err = p.drive.conn.Content(ctx, tree.ItemOf(&v.Item)); err != nil {
				return nil, err
			}
		}
	}
	return byContent, nil
}

// findShared asks which of the purged blocks can still be had, though no present file at the path has them.
func (p *Purge) findShared(ctx context.Context, past map[string][]drive.Block) error {
	stored, err := p.stillStored(ctx, past)
	if err != nil || len(stored) == 0 {
		return err
	}
	present, err := p.blocksOf(ctx, p.found.Present)
	if err != nil {
		return err
	}
	for _, blocks := range present {
		for _, b := range blocks {
			delete(stored, b.Hash)
		}
	}
	shared := map[string]bool{}
	for _, v := range p.found.Past {
		if slices.ContainsFunc(past[v.Hash], func(b drive.Block) bool { return stored[b.Hash] }) {
			shared[v.Hash], p.Shared = true, append(p.Shared, v.Path)
		}
	}
	if len(shared) == 0 {
		return nil
	}
	slices.Sort(p.Shared)
	p.Shared = slices.Compact(p.Shared)
	// A dry run cannot make anew a drive that has gone meanwhile.
	conn, now := p.drive.conn, tree.NewDrive()
	conn.DryRun = true
	listing, err := conn.Fetch(ctx, state.Cursor{}, p.Path)
	if err == nil {
		err = now.Apply(listing.Items())
	}
	for r := range now.Root.All() {
		if shared[r.Val.Hash] {
			p.SharedWith = append(p.SharedWith, r.Spelled())
		}
	}
	slices.Sort(p.SharedWith)
	return err
}

func (p *Purge) stillStored(ctx context.Context, byContent map[string][]drive.Block) (map[string]bool, error) {
	var hashes []string
	for _, blocks := range byContent {
		for _, b := range blocks {
			hashes = append(hashes, b.Hash)
		}
	}
	slices.Sort(hashes)
	stored := map[string]bool{}
	// An answer has up to 500 packs.
	for page := range slices.Chunk(slices.Compact(hashes), 500) {
		found, err := p.drive.conn.Client.LocateBlocks(ctx, drive.LocateRequest{Hashes: page})
		if err != nil {
			return nil, err
		}
		for _, source := range found.Packs {
			for _, b := range source.Blocks {
				stored[b.Hash] = true
			}
		}
	}
	return stored, nil
}
