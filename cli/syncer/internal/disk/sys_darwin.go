package disk

import "golang.org/x/sys/unix"

const canFlushAll = false

func openBeneath(int, string, int, uint32) (fd int, done bool, err error) { return -1, false, nil }

func renameExclusive(fromDir int, from string, toDir int, to string) error {
	return unix.RenameatxNp(fromDir, from, toDir, to, unix.RENAME_EXCL)
}

func renameExchange(fromDir int, from string, toDir int, to string) error {
	return unix.RenameatxNp(fromDir, from, toDir, to, unix.RENAME_SWAP)
}

func flushAll(int) error { return unix.ENOTSUP }

// flushCache empties the drive's own cache, which fsync leaves alone here. Not every file system can.
func flushCache(fd int) error {
	if _, err := unix.FcntlInt(uintptr(fd), unix.F_FULLFSYNC, 0); err != nil {
		return unix.Fsync(fd)
	}
	return nil
}

func startFlush(int, int64, int64) {}

func bindMounted(int, string) bool { return false }

func openForWriting(int) (open, known bool) { return false, false }

func copyAccessList(_, _ int) bool { return true }
