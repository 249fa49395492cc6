package compat

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"tidemark/internal/testkit"
)

func write(t *testing.T, dir, name, content string) {
	t.Helper()
	path := filepath.Join(dir, name)
	testkit.Check(t, os.MkdirAll(filepath.Dir(path), 0o755))
	testkit.Check(t, os.WriteFile(path, []byte(content), 0o644))
}

func read(t *testing.T, dir, name string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(dir, name))
	testkit.Check(t, err)
	return string(data)
}

// threeBlocks returns content of a little over two blocks, which differs by seed.
func threeBlocks(seed byte) string {
	data := make([]byte, 8<<20+100)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data) // It cannot fail.
	return string(data)
}

// entry is what syncs of a path.
type entry struct {
	// Content is a short file's text, a longer one's hash, or a link's target.
	Content                  string
	Folder, Link, Executable bool
	Mtime                    int64
}

// readTree describes every path below dir but the marker. It can fail while a sync runs.
func readTree(dir string) (map[string]entry, error) {
	tree, root := map[string]entry{}, os.DirFS(dir)
	return tree, fs.WalkDir(root, ".", func(name string, d fs.DirEntry, err error) error {
		if err != nil || name == "." || name == ".tidemark-root" {
			return err
		}
		info, err := d.Info()
		switch {
		case err != nil:
			return err
		case d.IsDir():
			tree[name] = entry{Folder: true}
			return nil
		case d.Type() == fs.ModeSymlink:
			target, err := fs.ReadLink(root, name)
			tree[name] = entry{Link: true, Content: target}
			return err
		}
		data, err := fs.ReadFile(root, name)
		if len(data) > 100 {
			data = fmt.Appendf(nil, "%x", sha256.Sum256(data))
		}
		tree[name] = entry{Content: string(data), Executable: info.Mode()&0o100 != 0, Mtime: info.ModTime().UnixNano()}
		return err
	})
}

func treeOf(t *testing.T, dir string) map[string]entry {
	t.Helper()
	tree, err := readTree(dir)
	testkit.Check(t, err)
	return tree
}

// runJSON runs a command, whose words have no spaces, with --json.
func runJSON[T any](t *testing.T, u *testkit.User, command string) T {
	t.Helper()
	var value T
	output := u.Run(append(strings.Fields(command), "--json")...)
	if err := json.Unmarshal([]byte(output), &value); err != nil {
		t.Fatalf("%s: %v\n%s", command, err, output)
	}
	return value
}

// report is what `sync --json` prints. The zero value is a sync that did nothing.
type report struct {
	Merged, Joined                                           bool
	Uploaded, Downloaded, Moved, Updated, Folders, Conflicts int
	DeletedLocal                                             int   `json:"deleted_local"`
	DeletedRemote                                            int   `json:"deleted_remote"`
	BytesSent                                                int64 `json:"bytes_sent"`
	BytesReceived                                            int64 `json:"bytes_received"`
}

// versionID finds the version of a file that had the given short content.
func versionID(t *testing.T, u *testkit.User, path, content string) string {
	t.Helper()
	for _, v := range runJSON[[]struct{ ID, Hash string }](t, u, "versions "+path) {
		if v.Hash == fmt.Sprintf("%x", sha256.Sum256([]byte(content))) {
			return v.ID
		}
	}
	t.Fatalf("no version of %s holds %q", path, content)
	return ""
}
