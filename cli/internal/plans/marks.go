package plans

import (
	"context"
	"slices"

	"tidemark/cli/internal/project"
	"tidemark/shared/tasks"
)

// marksPerRequest is the most that a server takes at once.
const marksPerRequest = 16

// Remember records the marks of a session's own or attached directory after a change, so
// that the session can be offered once that has another path. Mostly it has nothing to send.
func (l *Lookup) Remember(ctx context.Context, session tasks.Session) error {
	if l.oldServer {
		return nil
	}
	var stored []string
	if l.found != nil && l.found.Session.SID == session.SID && l.found.Session.DirHash == session.DirHash {
		stored = l.found.Marks
		if l.found.Attached && !l.found.viaMain && !wasAttached(l.found.folder, l.found.Match) {
			return l.storeMark(ctx, session.SID, attachedMark(l.found.folder))
		}
	}
	level := slices.IndexFunc(l.folders, func(f project.Folder) bool { return shown(f.Path) == session.DirPath })
	if level < 0 {
		return nil
	}
	var marks []string
	for _, mark := range l.folders[level].Marks {
		marks = append(marks, string(mark))
	}
	if !slices.ContainsFunc(marks, func(mark string) bool { return !slices.Contains(stored, mark) }) {
		return nil
	}
	return l.storeMarks(ctx, session.SID, marks)
}

// storeMark sends nothing if the mark is empty.
func (l *Lookup) storeMark(ctx context.Context, sid string, mark project.Mark) error {
	if mark == "" {
		return nil
	}
	return l.storeMarks(ctx, sid, []string{string(mark)})
}

// storeMarks makes these the session's newest marks, the first one newest.
func (l *Lookup) storeMarks(ctx context.Context, sid string, marks []string) error {
	for _, part := range slices.Backward(slices.Collect(slices.Chunk(marks, marksPerRequest))) {
		if _, err := l.client.MarkTaskSession(ctx, tasks.MarkRequest{Session: sid, Marks: part}); err != nil {
			return err
		}
	}
	return nil
}

// Replaced returns the path that led to the session in use, if that has so far been
// changed only from other folders there: on another machine, or moved or deleted since.
func (l *Lookup) Replaced() (string, bool) {
	f := l.found
	if f == nil || f.viaMain || f.folder.Mark(project.Inode) == "" {
		return "", false
	}
	kind := project.Inode
	if f.Attached {
		kind = project.Attached
	}
	return f.folder.Path, len(marksOf(f.Match, kind)) > 0 && !knows(f.Match, f.folder) && !hasMark(f.Match, f.folder.Mark(project.Drive))
}

// knows reports whether a session has had this very folder, as its own or attached.
func knows(match tasks.Match, folder project.Folder) bool {
	return hasMark(match, folder.Mark(project.Inode)) || wasAttached(folder, match)
}

// wasAttached reports whether a folder has been attached to a session under any path, and not detached since.
func wasAttached(folder project.Folder, match tasks.Match) bool {
	attached, detached := slices.Index(match.Marks, string(attachedMark(folder))), slices.Index(match.Marks, string(detachedMark(folder)))
	return attached >= 0 && (detached < 0 || attached < detached)
}

func attachedMark(f project.Folder) project.Mark { return f.Mark(project.Inode).As(project.Attached) }
func detachedMark(f project.Folder) project.Mark { return f.Mark(project.Inode).As(project.Detached) }

func hasMark(match tasks.Match, mark project.Mark) bool {
	return slices.Contains(match.Marks, string(mark))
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
