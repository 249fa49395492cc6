package plans

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"tidemark/cli/internal/project"
	"tidemark/internal/human"
	"tidemark/shared/tasks"
)

var errOldServer = errors.New("the server is too old to attach sessions; upgrade it, and until then name the session with --session")

// Attach makes the directory use a session. The session moves here if asked to, or
// if this is its own directory under a new name.
func (l *Lookup) Attach(ctx context.Context, sid string, move bool) (tasks.Change, error) {
	if err := l.RequireDir(); err != nil {
		return tasks.Change{}, err
	} else if l.oldServer {
		return tasks.Change{}, errOldServer
	}
	if !move {
		var err error
		if move, err = l.renamedFrom(ctx, sid); err != nil {
			return tasks.Change{}, err
		}
	}
	return l.client.AttachTaskSession(ctx, tasks.AttachRequest{Session: sid, Dir: l.Target.Dir, DirBase64: l.Target.DirBase64, Move: move})
}

// renamedFrom reports whether no one can need a session at its old path. Someone
// may if another machine has used it there, or if this is a container that has the
// folder mounted at a path of its own.
func (l *Lookup) renamedFrom(ctx context.Context, sid string) (bool, error) {
	inode := l.folders[0].Mark(project.Inode)
	if inode == "" {
		return false, nil
	}
	result, err := l.client.FindTaskSessions(ctx, tasks.FindRequest{Places: []tasks.Place{{Mark: string(inode)}}})
	i := slices.IndexFunc(result.Matches, func(m tasks.Match) bool { return strings.EqualFold(m.Session.SID, strings.TrimSpace(sid)) })
	if i < 0 {
		return false, err
	}
	old := filepath.FromSlash(result.Matches[i].Session.DirPath)
	_, statErr := os.Stat(filepath.Dir(old))
	return statErr == nil && len(marksOf(result.Matches[i], project.Inode)) == 1 && project.Walk(old)[0].Mark(project.Inode) != inode, nil
}

// Detach takes the attached folder that the directory is in from its session, and returns that folder.
func (l *Lookup) Detach(ctx context.Context) (tasks.Change, string, error) {
	switch _, err := l.ToRead(); {
	case err != nil:
		return tasks.Change{}, "", err
	case l.found == nil:
		return tasks.Change{}, "", fmt.Errorf("%s is attached to no active session", human.Escape(l.Dir))
	case l.oldServer:
		return tasks.Change{}, "", errOldServer
	case l.found.viaMain:
		return tasks.Change{}, "", fmt.Errorf("this worktree is not attached, and uses the session of %s; `np s` gives it one of its own", human.Escape(l.found.dir))
	}
	place := placeOf(l.found.dir)
	change, err := l.client.DetachTaskSession(ctx, tasks.DetachRequest{Session: l.found.Session.SID, Dir: place.Dir, DirBase64: place.DirBase64})
	return change, l.found.dir, err
}
