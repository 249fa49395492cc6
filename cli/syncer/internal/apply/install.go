package apply

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/scan"
	"tidemark/cli/syncer/internal/transfer"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/syncplan"
)

// installer fetches files and moves them into place.
type installer struct {
	Config
	journal *journal
	blocks  *transfer.Downloader

	// flushing is held while the disk writes ahead, and guards flushErr.
	flushing sync.Mutex
	flushErr error
}

func newInstaller(config Config, j *journal, blocks *transfer.Downloader) *installer {
	s := &installer{Config: config, journal: j, blocks: blocks}
	blocks.AfterRead = s.flushAhead
	return s
}

// download fetches and installs files. Its error is one that would fail any further ones too.
func (s *installer) download(ctx context.Context, files []*incoming) error {
	if len(files) == 0 {
		return nil
	}
	wants := make([]transfer.Want, 0, len(files))
	for _, in := range files {
		if ctx.Err() != nil {
			return ctx.Err()
		}
		wants = in.appendWants(wants)
	}
	cause, fatal := s.blocks.Get(ctx, wants)
	s.eachFile(files, func(root *disk.Root, in *incoming) error {
		if in.missing > 0 {
			return cause
		}
		return in.finish(root, plausibleTime(in.remote.Val.Mtime, s.Now()).UnixNano())
	})
	err := s.install(ctx, files)
	for _, in := range files {
		if in.err != nil {
			in.abandon()
			s.journal.outcome.fail(in.action.Path, explainTaken(in.parent, in.name, in.err))
		}
	}
	return cmp.Or(fatal, err)
}

// eachFile takes the files that have not failed through one step, on the workers. Neighbours in a
// folder go to one worker, which holds the folder open and does not fight the others for its lock.
func (s *installer) eachFile(files []*incoming, step func(root *disk.Root, in *incoming) error) {
	const longest = 32
	var group errgroup.Group
	group.SetLimit(s.Workers)
	for len(files) > 0 {
		n := 1
		for n < min(len(files), longest) && files[n].dir == files[0].dir {
			n++
		}
		neighbours := files[:n]
		files = files[n:]
		group.Go(func() error {
			s.Root.Holding(neighbours[0].dir, func(root *disk.Root) {
				for _, in := range neighbours {
					if in.err == nil {
						in.err = step(root, in)
					}
				}
			})
			return nil
		})
	}
	_ = group.Wait() // Each file has its own error.
}

// flushAhead has the disk write many small files while more arrive, unless it is doing so already.
func (s *installer) flushAhead(arrived int) {
	if arrived >= s.Conn.PageSize/8 && s.Workers > 1 && s.flushing.TryLock() {
		go func() {
			defer s.flushing.Unlock()
			s.flushErr = cmp.Or(s.flushErr, s.Root.FlushAhead())
		}()
	}
}

// flush puts the content of the finished files on the disk.
func (s *installer) flush(files []*incoming) error {
	var temps []string
	dirs := map[string]bool{}
	for _, in := range files {
		dirs[in.dir] = true
		if in.err == nil && in.remote.Val.Type == syncplan.File {
			temps = append(temps, in.temp)
		}
	}
	s.flushing.Lock()
	defer s.flushing.Unlock()
	return cmp.Or(s.flushErr, s.Root.Flush(temps, slices.Sorted(maps.Keys(dirs))))
}

// install moves the finished files into place. Their content is flushed first: after a power cut a
// name must not lead to a truncated file, which would look like an edit and spread.
func (s *installer) install(ctx context.Context, files []*incoming) error {
	if err := s.flush(files); err != nil {
		for _, in := range files {
			in.err = cmp.Or(in.err, err)
		}
		return err
	}
	var err error
	for page := range slices.Chunk(files, s.Conn.PageSize) {
		// Files that have arrived whole are placed even after Ctrl-C.
		s.eachFile(page, func(root *disk.Root, in *incoming) error { return s.place(context.WithoutCancel(ctx), root, in) })
		s.record(page)
		err = cmp.Or(err, s.journal.commitIfFull(ctx))
	}
	return err
}

// place gives a finished file its name.
func (s *installer) place(ctx context.Context, root *disk.Root, in *incoming) error {
	if in.old != nil {
		root = s.Root // The last look and the replacement must find the same folder.
	}
	path, item := tree.Join(in.dir, in.name), in.remote.Val
	written, err := root.Lstat(in.temp)
	if err != nil {
		return err
	} else if item.Type == syncplan.File && written.Size != item.Size {
		return fault.ErrChanged
	}
	if in.old != nil {
		err = s.replaceOld(ctx, in)
	} else if err = scan.CheckFree(s.Root, in.parent, path); err == nil {
		err = root.Rename(in.temp, path)
	}
	if err != nil {
		return err
	}
	in.placed = &tree.File{Stat: written, Hash: item.Hash, Parts: tree.PartsOf(in.blocks)}
	// Only the ctime may differ. If more does, the file has been edited already, and the row must not match it.
	st, err := root.Lstat(path)
	written.Ctime = st.Ctime
	if err == nil && written == st {
		in.placed.Stat = st
	}
	return nil
}

func (s *installer) replaceOld(ctx context.Context, in *incoming) error {
	aside := s.Temps.aside(in.old)
	if err := s.Root.Replace(in.temp, aside); err != nil {
		return err
	}
	in.temp = aside
	return newEditor(s.Config, s.journal).replaceFile(ctx, in.old, aside)
}

// record agrees on the files that are in place.
func (s *installer) record(files []*incoming) {
	j, now := s.journal, time.Now().UnixNano()
	for _, in := range files {
		if in.err != nil {
			continue
		}
		// A write since the rename would have changed the mtime, unless that is recent itself.
		if st := in.placed.Stat; st.Settled(now) && st.Mtime < st.Ctime-int64(20*time.Millisecond) {
			in.placed.ReadAt = now
		}
		j.changedOnDisk(in.temp)
		j.agreeOnReceived(in.parent.Add(in.name, tree.Entry{File: in.placed}), in.remote, in.action.Executable)
		j.outcome.Add(in.action)
		// The file that it has replaced may have been where a later download was to find these blocks.
		if len(in.blocks) > 1 {
			s.blocks.NoteOnDisk(transfer.Source{Path: tree.Join(in.dir, in.name), File: in.placed})
		}
		if s.Trees.HoldsRules(in.action.Path) {
			j.outcome.rulesChanged = true
		}
	}
}
