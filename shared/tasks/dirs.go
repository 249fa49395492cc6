package tasks

import (
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"runtime"
	"strings"
	"unicode/utf8"

	"github.com/zeebo/blake3"

	"tidemark/shared/api"
)

// InDir returns the target for a directory of this machine, in canonical form:
// absolute, with symlinks resolved and forward slashes, and on Windows in lower
// case. The directory need not exist, as its sessions outlive it. A ".." leads
// where it does for the system: after a symlink, to the parent of the link's target.
func InDir(dir string) (Target, error) {
	dir, err := absolute(dir)
	if err == nil {
		dir, err = resolveLinks(dir)
	}
	if err != nil {
		return Target{}, fmt.Errorf("find the directory: %w", err)
	}
	dir = filepath.ToSlash(dir)
	if runtime.GOOS == "windows" {
		dir = strings.ToLower(dir)
	}
	if !utf8.ValidString(dir) {
		return Target{DirBase64: base64.StdEncoding.EncodeToString([]byte(dir))}, nil
	}
	return Target{Dir: dir}, nil
}

// absolute keeps each "..", which [filepath.Abs] would take out together with the
// name before it. Only Windows reads a path that way.
func absolute(dir string) (string, error) {
	if runtime.GOOS == "windows" {
		return filepath.Abs(dir)
	} else if filepath.IsAbs(dir) {
		return dir, nil
	}
	current, err := os.Getwd()
	return current + "/" + dir, err
}

// resolveLinks resolves as much of an absolute path as exists. No ".." leads out of the rest.
func resolveLinks(dir string) (string, error) {
	resolved, err := filepath.EvalSymlinks(dir)
	parent, name := filepath.Split(strings.TrimRight(dir, string(filepath.Separator)))
	if errors.Is(err, fs.ErrNotExist) && name != "" && name != ".." {
		resolved, err = resolveLinks(parent)
		resolved = filepath.Join(resolved, name)
	}
	return resolved, err
}

// directory is a checked, canonical path. It holds bytes, not always UTF-8.
type directory string

// parseDirectory reads the one of its two spellings that is given. The server
// cannot see the caller's disk, so it tidies only what needs no disk.
func parseDirectory(location, dir, encoded string) (directory, error) {
	if encoded != "" {
		decoded, err := base64.StdEncoding.DecodeString(encoded)
		if err != nil || dir != "" {
			return "", api.Invalid(location+".dir_base64", "it must be padded base64, and comes in place of dir")
		}
		dir = string(decoded)
	}
	location += ".dir"
	if err := checkText(location, dir, maxPath); err != nil {
		return "", err
	}
	drive := ""
	if len(dir) > 2 && dir[1] == ':' && dir[0] != '/' {
		dir = strings.ToLower(strings.ReplaceAll(dir, `\`, "/"))
		drive, dir, _ = strings.Cut(dir, ":")
		drive += ":"
	}
	if !path.IsAbs(dir) {
		return "", api.Invalid(location, "it must be an absolute path, with no ~; `pwd -P` prints one")
	}
	if dir = path.Clean(dir); strings.Count(dir, "/") > maxDepth {
		return "", api.Invalid(location, "it is over %d folders deep; work from one higher up", maxDepth)
	}
	return directory(drive + dir), nil
}

func (d directory) String() string { return strings.ToValidUTF8(string(d), "\uFFFD") }

func (d directory) hash() string { return hashHex(string(d)) }

// walk returns the hashes of the directory and of each parent, nearest first.
func (d directory) walk() []string {
	root := d[:strings.IndexByte(string(d), '/')+1]
	var hashes []string
	for ; len(d) > len(root); d = d[:strings.LastIndexByte(string(d), '/')] {
		hashes = append(hashes, d.hash())
	}
	return append(hashes, root.hash())
}

func hashHex(text string) string {
	sum := blake3.Sum256([]byte(text))
	return hex.EncodeToString(sum[:])
}
