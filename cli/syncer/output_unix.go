//go:build linux || darwin

package syncer

import (
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"tidemark/cli/syncer/internal/disk"
)

// ownOutput returns a test for the files that this process's output goes to, as under nohup. A watch that
// synced one would report that, and so have something to sync again.
func ownOutput(root string) func(dir string, e disk.Entry) bool {
	var outputs []os.FileInfo
	for _, stream := range []*os.File{os.Stdout, os.Stderr} {
		if info, err := stream.Stat(); err == nil && info.Mode().IsRegular() {
			outputs = append(outputs, info)
		}
	}
	return func(dir string, e disk.Entry) bool {
		return slices.ContainsFunc(outputs, func(output os.FileInfo) bool {
			if st, ok := output.Sys().(*syscall.Stat_t); !ok || st.Ino != e.Stat.Inode {
				return false
			}
			info, err := os.Lstat(filepath.Join(root, dir, e.Name))
			return err == nil && os.SameFile(info, output)
		})
	}
}
