package plans

import (
	"context"
	"slices"

	"tidemark/cli/internal/project"
	"tidemark/shared/tasks"
)

// Remember records the marks of a session's own directory after a change, so that
// the session can be offered once that has another path. Mostly it has nothing to send.
func (l *Lookup) Remember(ctx context.Context, session tasks.Session) error {
	level := slices.IndexFunc(l.folders, func(f project.Folder) bool { return shown(f.Path) == session.DirPath })
	if level < 0 || l.oldServer {
		return nil
	}
	var marks, stored []string
	if l.found != nil && l.found.Session.SID == session.SID && l.found.Session.DirHash == session.DirHash {
		stored = l.found.Marks
	}
	for _, mark := range l.folders[level].Marks {
		marks = append(marks, string(mark))
	}
	if !slices.ContainsFunc(marks, func(mark string) bool { return !slices.Contains(stored, mark) }) {
		return nil
	}
	_, err := l.client.MarkTaskSession(ctx, tasks.MarkRequest{Session: session.SID, Marks: marks})
	return err
}

// Replaced reports whether the session in use has so far been changed only from
// other folders with this path: on another machine, or moved or deleted since.
func (l *Lookup) Replaced() bool {
	if l.found == nil || l.found.viaMain || l.found.Attached {
		return false
	}
	folder, inodes := l.folders[l.found.level], marksOf(l.found.Match, project.Inode)
	return folder.Mark(project.Inode) != "" && len(inodes) > 0 && !slices.Contains(inodes, folder.Mark(project.Inode)) &&
		!slices.Contains(l.found.Marks, string(folder.Mark(project.Drive)))
}

// marksOf returns a session's marks of one kind.
func marksOf(match tasks.Match, kind project.Kind) []project.Mark {
	var marks []project.Mark
	for _, text := range match.Marks {
		if mark := project.Mark(text); mark != "" && mark.Kind() == kind {
			marks = append(marks, mark)
		}
	}
	return marks
}
