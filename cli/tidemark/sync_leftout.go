package main

import (
	"os"
	"path/filepath"
	"strings"

	"tidemark/cli/internal/synced"
	"tidemark/internal/human"
	"tidemark/internal/settings"
)

// choiceIn reads --leave-out and --take-in, for the folder at a real path.
func choiceIn(dir string, opts syncOptions) (choice synced.Choice, err error) {
	if choice.LeaveOut, err = pathsIn(dir, opts.leaveOut); err != nil {
		return choice, err
	}
	choice.TakeIn, err = pathsIn(dir, opts.takeIn)
	return choice, err
}

// pathsIn takes paths that are relative to dir, or absolute, and makes them all relative.
func pathsIn(dir string, given []string) (paths []string, err error) {
	for _, path := range given {
		rel := filepath.Clean(path)
		if filepath.IsAbs(path) || strings.HasPrefix(path, "~/") {
			if rel, err = relativeTo(dir, path); err != nil {
				return nil, err
			}
		}
		if rel == "." || !filepath.IsLocal(rel) {
			return nil, usagef("%q is not a folder inside %s; give its path from there, such as videos/raw", path, dir)
		}
		paths = append(paths, filepath.ToSlash(rel))
	}
	return paths, nil
}

// relativeTo does not resolve the last name: a link may have taken the place of a folder that is left out.
func relativeTo(dir, path string) (string, error) {
	path, err := settings.Path(path)
	if err != nil {
		return "", err
	}
	parent, err := synced.RealPath(filepath.Dir(path))
	if err != nil {
		return "", err
	}
	return filepath.Rel(dir, filepath.Join(parent, filepath.Base(path)))
}

// previewChoice tells of the choice in a dry run, whose summary is only of files.
func (e *env) previewChoice(choice synced.Choice) {
	for _, path := range choice.TakeIn {
		e.notef("%s would be taken in on this device.", human.Escape(path))
	}
	for _, path := range choice.LeaveOut {
		e.notef("%s would be left out on this device, and stay in the drive.", human.Escape(path))
	}
}

func (e *env) explainLeftOut(dir string, choice synced.Choice) {
	for _, path := range choice.LeaveOut {
		e.notef("%s is left out on this device, and stays in the drive.", human.Escape(path))
		local := filepath.Join(dir, path)
		if _, err := os.Lstat(local); err != nil {
			continue
		}
		if other := e.otherSyncOf(dir, local); other != "" {
			e.warnf("its copy here also belongs to the synced folder %s, so removing it would be a delete in that folder's drive", other)
		} else {
			e.notef("Its copy here no longer syncs. You may remove it, but ignored files in it, and what you change in it from now on, are nowhere else.")
		}
	}
}

// otherSyncOf returns a synced folder around dir, or between dir and a path in it, or "".
func (e *env) otherSyncOf(dir, path string) string {
	for _, start := range []string{path, filepath.Dir(dir)} {
		if other, _, err := e.locate(start); err == nil && other != dir {
			return other
		}
	}
	return ""
}
