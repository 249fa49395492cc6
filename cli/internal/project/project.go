// Package project tells what a folder is, apart from its path: a folder of a git
// repository, a part of a drive, an inode. It only reads, and runs no program.
// What cannot be read counts as absent.
package project

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/zeebo/blake3"
	"golang.org/x/text/unicode/norm"
)

// Kind says what two folders with an equal [Mark] have in common.
type Kind int

// The kinds of mark, the surest first.
const (
	// Inode means that they are one folder, under whatever name.
	Inode Kind = iota
	// Drive means that they are the same folder of drives with one name.
	Drive
	// Repository means that they are the same folder of worktrees or clones of one repository.
	Repository
	// Attached and Detached stand for [Inode] in the marks of a session that the
	// folder was attached to. The newer of the two holds. A server keeps these
	// kinds when the session moves.
	Attached
	Detached
)

// Mark is a name of a folder that outlasts its path: a digit for its kind, and 31
// of a hash. Servers store marks, so the way they are made must not change.
type Mark string

// Kind returns the mark's kind.
func (m Mark) Kind() Kind { return Kind(m[0] - '0') }

// As returns the mark with another kind. An empty one stays empty.
func (m Mark) As(kind Kind) Mark {
	if m == "" {
		return ""
	}
	return Mark(fmt.Sprint(int(kind))) + m[1:]
}

// Folder is one step on the way from a directory to the top of the disk.
type Folder struct {
	Path  string
	Marks []Mark
	// WorkTree is the top of the nearest git work tree at or above it, if any.
	WorkTree string
	// Main is set at the top of a linked worktree. It is the main work tree, or a bare repository's own folder.
	Main string
	// Orphaned is set with Main if the repository is no longer where the worktree has it.
	Orphaned bool
	// Drive is the name of the drive that it syncs with, if any.
	Drive string
}

// Walk describes a folder and each of its parents, nearest first. dir is absolute
// and has no symlinks. It need not exist.
func Walk(dir string) []Folder {
	folders := []Folder{{Path: dir}}
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		folders = append(folders, Folder{Path: filepath.Dir(dir)})
	}
	var repo repository
	var drive, driveTop string
	for i, f := range slices.Backward(folders) {
		if found, ok := repositoryAt(f.Path); ok {
			repo, f.Main, f.Orphaned = found, found.main, found.orphaned
		}
		if name := driveAt(f.Path); name != "" {
			drive, driveTop = name, f.Path
		}
		f.WorkTree, f.Drive = repo.top, drive
		if id := inodeOf(f.Path); id != "" {
			f.Marks = append(f.Marks, newMark(Inode, id))
		}
		if drive != "" {
			f.Marks = append(f.Marks, newMark(Drive, drive, relative(driveTop, f.Path)))
		}
		for _, name := range repo.names {
			f.Marks = append(f.Marks, newMark(Repository, name, relative(repo.top, f.Path)))
		}
		folders[i] = f
	}
	return folders
}

// Mark returns the folder's first mark of a kind, or "".
func (f Folder) Mark(kind Kind) Mark {
	if i := slices.IndexFunc(f.Marks, func(m Mark) bool { return m.Kind() == kind }); i >= 0 {
		return f.Marks[i]
	}
	return ""
}

func newMark(kind Kind, parts ...string) Mark {
	sum := blake3.Sum256([]byte(strings.Join(parts, "\x00")))
	return Mark(fmt.Sprintf("%d%x", kind, sum)[:32])
}

// relative spells the way down from top to dir as every system would.
func relative(top, dir string) string {
	rel, _ := filepath.Rel(top, dir) // Both are absolute.
	return norm.NFC.String(filepath.ToSlash(rel))
}

// readSmall returns the start of a regular file, or "". Opening a pipe would block.
func readSmall(path string) string {
	const limit = 1 << 20
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return ""
	}
	file, err := os.Open(path)
	if err != nil {
		return ""
	}
	defer func() { _ = file.Close() }()
	data, _ := io.ReadAll(io.LimitReader(file, limit))
	return string(data)
}
