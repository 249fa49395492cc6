package rig

import (
	"context"
	"io/fs"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

// Marker is the file that Tidemark keeps at the top of a synced folder.
const Marker = ".tidemark-root"

// GoSource returns the folder of Go's source tree.
func GoSource(ctx context.Context) (string, error) {
	root, err := exec.CommandContext(ctx, "go", "env", "GOROOT").Output()
	return filepath.Join(strings.TrimSpace(string(root)), "src"), err
}

// RequireSame fails unless two folders hold the same files.
func (r *Rig) RequireSame(ctx context.Context, a, b string) error {
	_, err := r.Run(ctx, nil, "diff", "-rq", "-x", Marker, a, b)
	return err
}

// StoredSince returns the size of the S3 server's objects that were written after a time.
// The zero time counts them all.
func (r *Rig) StoredSince(since time.Time) (total int64, err error) {
	err = filepath.WalkDir(filepath.Join(r.Dir, "s3"), func(_ string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		info, err := entry.Info()
		if err == nil && info.ModTime().After(since) {
			total += info.Size()
		}
		return err
	})
	return total, err
}
