package syncer

import (
	"context"
	"errors"
	"slices"
	"sync"
	"syscall"
	"time"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// incoming is a file on its way down. It is gathered under a temporary name beside its place.
type incoming struct {
	action syncplan.Action
	item   *drive.Item
	blocks []drive.Block
	parent *localNode
	// old is the file that it replaces, if any.
	old *localNode
	// dir, name and temp are as on the disk; temp includes dir.
	dir, name, temp string
	// resumed says that an earlier run left the temporary file.
	resumed bool
	// placed is the file once it has its name.
	placed local

	mu      sync.Mutex
	started bool
	missing int
	err     error
}

// expect prepares a download. It returns nil if an earlier failure blocks the way.
func (d *downloader) expect(a syncplan.Action) *incoming {
	r, parent, old := d.remote.Find(a.Path), d.parentOf(a.Path), d.local.Find(a.Path)
	if !isFolder(parent) || isFolder(old) {
		return nil
	}
	item := &r.Val
	in := &incoming{
		action: a, item: item, parent: parent, old: old, dir: parent.Spelled(), name: r.Name,
		blocks: blocksOf(item.Type, item.Hash, item.Size, d.plan.lists[item.Hash]),
	}
	if old != nil {
		in.name = old.Name
	}
	temp := tempName(r.Key)
	in.temp, in.resumed = tree.Join(in.dir, temp), parent.Val.temps[temp]
	if !describes(item, in.blocks) {
		d.fail(a.Path, errors.New("the drive's list of its blocks does not match its hash"))
		return nil
	}
	return in
}

func describes(item *drive.Item, blocks []drive.Block) bool {
	if item.Type == syncplan.Symlink {
		return drive.BlockHash([]byte(item.Target)) == item.Hash
	}
	size := int64(0)
	for _, b := range blocks {
		if size += b.Length; b.Length < 1 || b.Length > drive.MaxBlockSize {
			return false
		}
	}
	return size == item.Size && drive.ContentHash(blocks) == item.Hash
}

// held returns which blocks an interrupted run has already written.
func (d *downloader) held(in *incoming) []bool {
	have := make([]bool, len(in.blocks))
	if !in.resumed {
		return have
	}
	file, err := d.root.Update(in.temp)
	if err == nil {
		defer file.Release()
		err = file.Truncate(min(file.Opened.Size, in.item.Size))
	}
	if err != nil || in.item.Type != syncplan.File {
		in.resumed, in.err = false, d.root.Remove(in.temp)
		return have
	}
	in.started = true
	offset := int64(0)
	for i, b := range in.blocks {
		_ = withBuffer(b.Length, func(buf []byte) error {
			have[i] = file.ReadAt(buf, offset) == nil && drive.BlockHash(buf) == b.Hash
			return nil
		})
		offset += b.Length
	}
	return have
}

// open returns the temporary file, which the first call creates.
func (d *downloader) open(in *incoming) (*disk.File, error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.err != nil {
		return nil, in.err
	}
	if in.started {
		return d.root.Update(in.temp)
	}
	perm := disk.WithExecutable(0o666, in.action.Executable)
	if in.replacesFile() {
		perm = 0o600 // The old file may be private. Its mode is copied at the end.
	}
	file, err := d.root.Create(in.temp, perm)
	in.started = err == nil
	return file, err
}

func (in *incoming) replacesFile() bool { return in.old != nil && in.old.Val.typ == syncplan.File }

// write puts one verified block in its place.
func (d *downloader) write(in *incoming, offset int64, data []byte) {
	file, err := d.open(in)
	if err == nil {
		if err = file.WriteAt(data, offset); len(in.blocks) > 1 {
			file.StartFlush(offset, int64(len(data)))
		}
		err = firstError(err, file.Close())
	}
	d.progress.add(int64(len(data)))
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.missing--; in.err == nil {
		in.err = err
	}
}

// eachFile calls do for every file, on the workers. Neighbours in a folder go to one worker, which
// holds the folder open and does not fight the others for its lock.
func (d *downloader) eachFile(files []*incoming, do func(root *disk.Root, in *incoming)) {
	const longest = 32
	var runs [][]*incoming
	for start, i := 0, 1; i <= len(files); i++ {
		if i == len(files) || files[i].dir != files[start].dir || i-start == longest {
			runs, start = append(runs, files[start:i]), i
		}
	}
	d.each(context.Background(), len(runs), func(i int) {
		d.root.Holding(runs[i][0].dir, func(root *disk.Root) {
			for _, in := range runs[i] {
				do(root, in)
			}
		})
	})
}

// finish gives a whole temporary file its mode and time.
func (d *downloader) finish(root *disk.Root, in *incoming) error {
	if in.item.Type == syncplan.Symlink {
		err := root.Symlink(in.item.Target, in.temp)
		in.started = err == nil
		return err
	}
	if !in.started || in.resumed || in.replacesFile() {
		file, err := d.open(in)
		if err != nil {
			return err
		}
		mode := file.Opened.Mode
		if in.replacesFile() {
			mode = in.old.Val.stat.Mode
		}
		if mode = disk.WithExecutable(mode, in.action.Executable); mode != file.Opened.Mode {
			err = file.Chmod(mode)
		}
		if err := firstError(err, file.Close()); err != nil {
			return err
		}
	}
	return root.SetMtime(in.temp, d.mtimeOf(in.item))
}

// install moves the finished files into place. Their content is flushed first: after a power cut a
// name must not lead to a truncated file, which would look like an edit and spread.
func (d *downloader) install(ctx context.Context, files []*incoming) error {
	var temps []string
	dirs := map[string]bool{}
	for _, in := range files {
		if dirs[in.dir] = true; in.err == nil && in.item.Type == syncplan.File {
			temps = append(temps, in.temp)
		}
	}
	if err := firstError(d.flushedAhead(), d.root.Flush(temps, sortedKeys(dirs))); err != nil {
		for _, in := range files {
			in.err = firstError(in.err, err)
		}
		return err
	}
	var err error
	for page := range slices.Chunk(files, d.pageSize) {
		// Files that have arrived whole are placed even after Ctrl-C.
		d.eachFile(page, func(root *disk.Root, in *incoming) {
			if in.err == nil {
				in.placed, in.err = d.place(context.WithoutCancel(ctx), root, in)
			}
		})
		d.record(page)
		if len(page) == d.pageSize {
			err = firstError(err, d.commitBehind(ctx))
		}
	}
	return err
}

// record agrees on the files that are in place.
func (d *downloader) record(files []*incoming) {
	now := time.Now().UnixNano()
	d.pending.Puts = slices.Grow(d.pending.Puts, len(files))
	for _, in := range files {
		if in.err != nil {
			continue
		}
		// A write since the rename would have changed the mtime, unless that is recent itself.
		if l := &in.placed; l.stat.Settled(now) && l.stat.Mtime < l.stat.Ctime-int64(20*time.Millisecond) {
			l.readAt = now
		}
		d.touch(in.dir)
		d.leaveMode(d.agree(in.parent.Add(in.name, in.placed), in.item), in.action.Executable, false)
		d.report.count(in.action)
		d.again = d.again || in.name == ignoreName // New rules may let more through.
	}
}

func (d *downloader) place(ctx context.Context, root *disk.Root, in *incoming) (local, error) {
	if in.old != nil {
		root = d.root // The last look and the replacement must find the same folder.
	}
	path := tree.Join(in.dir, in.name)
	written, err := root.Lstat(in.temp)
	switch {
	case err != nil:
	case in.item.Type == syncplan.File && written.Size != in.item.Size:
		err = errChanged
	case in.old == nil:
		err = root.Rename(in.temp, path)
	default:
		if err = d.checkUnchanged(ctx, in.old); err == nil {
			err = root.Replace(in.temp, path)
		}
	}
	if err != nil {
		return local{}, err
	}
	l := local{typ: in.item.Type, hash: in.item.Hash, stat: written}
	if len(in.blocks) > 1 {
		l.blocks = in.blocks
	}
	// Only the ctime may differ. If more does, the file has been edited already, and the row must not match it.
	if st, err := root.Lstat(path); err == nil {
		if written.Ctime = st.Ctime; written == st {
			l.stat = st
		}
	}
	return l, nil
}

// abandon reports a failed download, and keeps what has arrived if a later run could use it.
func (d *downloader) abandon(in *incoming) {
	useful := len(in.blocks) > 1 && in.missing > 0 && in.missing < len(in.blocks)
	if in.started && (!useful || errors.Is(in.err, syscall.ENOSPC) || errors.Is(in.err, syscall.EDQUOT)) {
		_ = d.root.Remove(in.temp) // The next sync sweeps what stays.
	}
	d.fail(in.action.Path, nameTaken(in.parent, in.name, in.err))
}
