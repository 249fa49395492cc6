package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

const perFolder = 50

// sizes is the flag for the two numbers of files that a part compares.
type sizes struct{ small, large int }

func (s *sizes) String() string { return fmt.Sprintf("%d,%d", s.small, s.large) }

func (s *sizes) Set(text string) error {
	first, second, _ := strings.Cut(text, ",")
	small, smallErr := strconv.Atoi(first)
	large, largeErr := strconv.Atoi(second)
	if smallErr != nil || largeErr != nil || small < 1 || large <= small {
		return errors.New("give two rising numbers, as in 1000,100000")
	}
	s.small, s.large = small, large
	return nil
}

// smallFile names file number i. A folder holds 50 files, or 50 such folders.
func smallFile(i int) string {
	folder := i / perFolder
	return fmt.Sprintf("%03d/%02d/%02d.txt", folder/perFolder, folder%perFolder, i%perFolder)
}

// smallTree is a folder of files of a few bytes, no two of which are the same.
type smallTree struct {
	dir          string
	files, edits int
}

func makeSmallTree(ctx context.Context, dir string, files int) (*smallTree, error) {
	for i := range files {
		path := filepath.Join(dir, smallFile(i))
		if i%perFolder == 0 {
			if err := errors.Join(ctx.Err(), os.MkdirAll(filepath.Dir(path), 0o755)); err != nil {
				return nil, err
			}
		}
		if err := os.WriteFile(path, fmt.Appendln(nil, i), 0o644); err != nil {
			return nil, err
		}
	}
	return &smallTree{dir: dir, files: files}, nil
}

// edit gives a file content that none has had, in another folder each time.
func (s *smallTree) edit() (name string, content []byte, err error) {
	const stride = 7919 // A prime, so that every folder has its turn.
	s.edits++
	folders := (s.files + perFolder - 1) / perFolder
	name, content = smallFile(s.edits*stride%folders*perFolder), fmt.Appendln(nil, "edit", s.edits)
	return name, content, os.WriteFile(filepath.Join(s.dir, name), content, 0o644)
}
