package apply

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/repos"
	"tidemark/cli/syncer/internal/scan"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/syncplan"
)

// RescueRefs writes or renames refs in git repositories, and puts them on the disk. A failure has the
// path of the repository. The trees are of no further use.
func RescueRefs(ctx context.Context, config Config, rescues []repos.Rescue) (Outcome, error) {
	var outcome Outcome
	j := newJournal(config, &outcome)
	for _, rescue := range rescues {
		if err := rescueRef(config, j, rescue); err != nil {
			outcome.fail(rescue.Repository, fmt.Errorf("both sides have changed it, and this device's %s cannot be kept: %w", rescue.Path, err))
		}
	}
	return outcome, j.commit(ctx)
}

func rescueRef(config Config, j *journal, rescue repos.Rescue) error {
	folder := newEditor(config, j)
	dir, name := tree.Split(rescue.Path)
	parent, err := ensureFolder(config.Trees, folder, dir)
	if err != nil {
		return err
	}
	own := tree.Join(parent.Spelled(), name)
	if rescue.Conflict {
		name = reserveCopyName(config, parent, name, false)
	}
	file := &tree.File{Hash: config.Conn.Key.Hash([]byte(rescue.Content))}
	if err := scan.CheckIdle(config.Root, own); err != nil {
		return err
	}
	if rescue.Content == "" {
		l := config.Trees.Local.Find(rescue.Path)
		file, err = l.Val.File, folder.rename(l.Spelled(), tree.Join(parent.Spelled(), name))
	} else {
		err = writeNew(config, folder, parent, name, rescue.Content, parent.Val.Stat.Privacy())
	}
	if err != nil || !rescue.Conflict {
		return err
	}
	j.noteConflict(keptBoth(config, syncplan.Action{Path: rescue.Path, Conflict: syncplan.EditEdit}, file, nil, name))
	j.outcome.Conflicts++
	return nil
}

// ensureFolder makes the folders that git has removed after packing the refs in them.
func ensureFolder(trees tree.Trees, folder editor, path string) (*tree.Local, error) {
	if l := trees.Local.Find(path); l != nil {
		return l, nil
	}
	dir, name := tree.Split(path)
	parent, err := ensureFolder(trees, folder, dir)
	if err != nil {
		return nil, err
	}
	made, err := folder.mkdir(tree.Join(parent.Spelled(), name), parent.Val.Stat.Privacy())
	if err != nil {
		return nil, err
	}
	return parent.Add(name, made), nil
}

// writeNew makes a small file, whole or not at all.
func writeNew(config Config, folder editor, parent *tree.Local, name, content string, privacy disk.Privacy) error {
	temp := tree.Join(parent.Spelled(), config.Temps.name(name))
	if err := config.Root.Remove(temp); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	file, err := config.Root.Create(temp, privacy.Restrict(0o666))
	if err != nil {
		return err
	}
	if err := cmp.Or(file.WriteAt([]byte(content), 0), file.Close(), config.Root.Flush([]string{temp}, nil)); err != nil {
		return err
	}
	return folder.rename(temp, tree.Join(parent.Spelled(), name))
}
