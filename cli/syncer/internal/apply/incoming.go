package apply

import (
	"cmp"
	"errors"
	"sync"
	"syscall"

	"tidemark/cli/syncer/internal/crypt"
	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/meter"
	"tidemark/cli/syncer/internal/transfer"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// incoming is a file on its way down. It is gathered under a temporary name beside its place.
type incoming struct {
	root     *disk.Root
	key      *crypt.Key
	progress *meter.Meter
	action   syncplan.Action
	remote   *tree.Remote
	blocks   []drive.Block
	parent   *tree.Local
	// old is the file that it replaces, if any.
	old *tree.Local
	// dir, name and temp are as on the disk; temp includes dir.
	dir, name, temp string
	// resumed says that an earlier run left the temporary file.
	resumed bool
	// privacy is the least that it gets.
	privacy disk.Privacy
	// placed is the file once it has its name.
	placed *tree.File

	mu      sync.Mutex
	started bool
	// missing is how many bytes have yet to be written.
	missing int64
	err     error
}

// appendWants appends the blocks that the file still needs.
func (in *incoming) appendWants(wants []transfer.Want) []transfer.Want {
	have := in.resume()
	offset := int64(0)
	for i, b := range in.blocks {
		if have != nil && have[i] {
			in.progress.Add(b.Length)
		} else {
			wants = append(wants, transfer.Want{Block: b, Target: in, Offset: offset})
			in.missing += b.Length
		}
		offset += b.Length
	}
	return wants
}

// resume returns which blocks an interrupted run has already written, or nil for none.
func (in *incoming) resume() []bool {
	if !in.resumed {
		return nil
	}
	file, err := in.root.Update(in.temp)
	if err == nil {
		defer file.Release()
		// It may be left from a version that was more public.
		err = cmp.Or(file.Chmod(in.firstMode()&file.Opened.Mode), file.Truncate(in.remote.Val.Size))
	}
	if err != nil || in.remote.Val.Type != syncplan.File {
		in.resumed, in.err = false, in.root.Remove(in.temp)
		return nil
	}
	in.started = true
	have, offset := make([]bool, len(in.blocks)), int64(0)
	for i, b := range in.blocks {
		have[i], offset = hasBlock(file, in.key.Hash, offset, b), offset+b.Length
	}
	return have
}

// open returns the temporary file, which the first call creates.
func (in *incoming) open() (*disk.File, error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.err != nil {
		return nil, in.err
	}
	if in.started {
		return in.root.Update(in.temp)
	}
	file, err := in.root.Create(in.temp, in.firstMode())
	in.started = err == nil
	return file, err
}

// firstMode is the mode while the file is being written.
func (in *incoming) firstMode() uint32 {
	if in.replacesFile() {
		return 0o600 // The old file may be private. Its mode is copied at the end.
	}
	return in.privacy.Restrict(disk.WithExecutable(0o666, in.action.Executable))
}

func (in *incoming) replacesFile() bool { return in.old != nil && in.old.Val.Stat.IsFile() }

// Write puts verified blocks in their place.
func (in *incoming) Write(offset int64, data []byte) {
	file, err := in.open()
	if err == nil {
		err = in.write(file, offset, data)
		if len(in.blocks) > 1 {
			file.StartFlush(offset, int64(len(data)))
		}
		err = cmp.Or(err, file.Close())
	}
	in.progress.Add(int64(len(data)))
	in.mu.Lock()
	defer in.mu.Unlock()
	in.missing -= int64(len(data))
	in.err = cmp.Or(in.err, err)
}

// write leaves holes for pages of zeros, so that a sparse file stays sparse.
func (in *incoming) write(file *disk.File, offset int64, data []byte) error {
	size := int64(len(data))
	if in.resumed {
		// The range may hold a part of another version.
		blank := false
		_ = file.WithRange(offset, size, func(old []byte) error {
			blank = disk.IsZero(old)
			return nil
		})
		if !blank {
			return file.WriteAt(data, offset)
		}
	}
	if err := file.WriteSparse(data, offset); err != nil {
		return err
	}
	if isLast := offset+size == in.remote.Val.Size; isLast && data[size-1] == 0 {
		return file.Truncate(offset + size)
	}
	return nil
}

// finish gives a whole temporary file its mode and time. root holds its folder open.
func (in *incoming) finish(root *disk.Root, mtime int64) error {
	if item := in.remote.Val; item.Type == syncplan.Symlink {
		err := root.Symlink(item.Target, in.temp)
		in.started = err == nil
		return err
	}
	if !in.started || in.resumed || in.replacesFile() {
		if err := in.setMode(); err != nil {
			return err
		}
	}
	return root.SetMtime(in.temp, mtime)
}

func (in *incoming) setMode() error {
	file, err := in.open()
	if err != nil {
		return err
	}
	mode := file.Opened.Mode
	if in.replacesFile() {
		mode, err = in.inheritAccess(file)
	}
	mode = in.privacy.Restrict(disk.WithExecutable(mode, in.action.Executable))
	if err == nil && mode != file.Opened.Mode {
		err = file.Chmod(mode)
	}
	return cmp.Or(err, file.Close())
}

func (in *incoming) inheritAccess(file *disk.File) (mode uint32, err error) {
	old := in.root.Peek(in.old.Spelled())
	if old == nil {
		// Nobody else gets in. If the file has gone, the last look at it says so.
		return disk.OwnerOnly.Restrict(in.old.Val.Stat.Mode), nil
	}
	defer old.Release()
	return file.InheritAccess(old)
}

// abandon removes what has arrived of a failed download, unless a later run could use it.
func (in *incoming) abandon() {
	useful := len(in.blocks) > 1 && in.missing > 0 && in.missing < in.remote.Val.Size
	if in.started && (!useful || errors.Is(in.err, syscall.ENOSPC) || errors.Is(in.err, syscall.EDQUOT)) {
		_ = in.root.Remove(in.temp) // The next sync sweeps what stays.
	}
}
