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

// Attachment is what [Lookup.Attach] did.
type Attachment struct {
	tasks.Change
	// Displaced is the session that had the directory's path before, as it is now. Mostly it is empty.
	Displaced tasks.Session
	// WasHome says that this very folder has been the session's own directory.
	WasHome bool
}

// Attach makes the directory use a session. The session moves here if asked to, or
// if this is its own directory under a new name. One that has only the path of a
// folder known to be that session's makes room, which a later failure does not undo.
func (l *Lookup) Attach(ctx context.Context, sid string, move bool) (Attachment, error) {
	var a Attachment
	if err := l.RequireDir(); err != nil {
		return a, err
	} else if l.oldServer {
		return a, errOldServer
	}
	own, err := l.ownMatch(ctx, sid)
	if err != nil {
		return a, err
	}
	a.WasHome = own.Session.SID != ""
	if l.hasOwn() && slices.ContainsFunc(l.Offers, func(o Offer) bool { return isID(o.Session, sid) }) {
		if a.Displaced, err = l.displace(ctx); err != nil {
			return a, err
		}
	}
	a.Change, err = l.client.AttachTaskSession(ctx, tasks.AttachRequest{
		Session: sid, Dir: l.Target.Dir, DirBase64: l.Target.DirBase64, Move: move || a.WasHome && l.renamedFrom(own),
	})
	if err == nil {
		l.found = &found{tasks.Match{Session: a.Session, Attached: !l.IsHomeOf(a.Session)}, route{folder: l.folders[0]}}
	}
	return a, err
}

func isID(session tasks.Session, typed string) bool {
	return strings.EqualFold(session.SID, strings.TrimSpace(typed))
}

// displace takes the directory's path from the session that has it, which stays active.
// A session needs some path of its own, so it gets one that leads nowhere. It
// keeps its marks, and so is offered in the folder that it belongs to.
func (l *Lookup) displace(ctx context.Context) (tasks.Session, error) {
	sid := l.found.Session.SID
	if l.found.Attached {
		change, err := l.client.DetachTaskSession(ctx, tasks.DetachRequest{Session: sid, Dir: l.Target.Dir, DirBase64: l.Target.DirBase64})
		return change.Session, err
	}
	aside := placeOf(l.Dir + ".displaced-" + strings.ToLower(sid))
	change, err := l.client.AttachTaskSession(ctx, tasks.AttachRequest{Session: sid, Dir: aside.Dir, DirBase64: aside.DirBase64, Move: true})
	if err == nil {
		err = l.storeMarks(ctx, sid, l.found.Marks)
	}
	return change.Session, err
}

// ownMatch is empty unless this very folder has been the session's own directory.
func (l *Lookup) ownMatch(ctx context.Context, sid string) (tasks.Match, error) {
	inode := l.folders[0].Mark(project.Inode)
	if inode == "" {
		return tasks.Match{}, nil
	}
	result, err := l.client.FindTaskSessions(ctx, tasks.FindRequest{Places: []tasks.Place{{Mark: string(inode)}}})
	if i := slices.IndexFunc(result.Matches, func(m tasks.Match) bool { return isID(m.Session, sid) }); i >= 0 {
		return result.Matches[i], nil
	}
	return tasks.Match{}, err
}

// renamedFrom reports whether no one can need a session at its old path. Someone
// may if another machine has used it there, or if this is a container that has the
// folder mounted at a path of its own.
func (l *Lookup) renamedFrom(own tasks.Match) bool {
	old := filepath.FromSlash(own.Session.DirPath)
	_, err := os.Stat(filepath.Dir(old))
	return err == nil && len(marksOf(own, project.Inode)) == 1 && project.Walk(old)[0].Mark(project.Inode) != l.folders[0].Mark(project.Inode)
}

// Detach takes the attached folder that the directory is in from its session, and returns
// that folder. It may have been attached under another path.
func (l *Lookup) Detach(ctx context.Context) (tasks.Change, string, error) {
	if i := slices.IndexFunc(l.Offers, func(o Offer) bool { return o.reason == attachedFolder && !o.viaMain }); i >= 0 {
		return l.detach(ctx, l.Offers[i].Session.SID, l.Offers[i].folder)
	}
	switch _, err := l.ToRead(); {
	case err != nil:
		return tasks.Change{}, "", err
	case l.found == nil:
		return tasks.Change{}, "", fmt.Errorf("%s is attached to no active session", human.Escape(l.Dir))
	case l.oldServer:
		return tasks.Change{}, "", errOldServer
	case l.found.viaMain:
		return tasks.Change{}, "", fmt.Errorf("this worktree is not attached, and uses the session of %s; `np s` gives it one of its own", human.Escape(l.found.folder.Path))
	}
	return l.detach(ctx, l.found.Session.SID, l.found.folder)
}

func (l *Lookup) detach(ctx context.Context, sid string, folder project.Folder) (tasks.Change, string, error) {
	place := placeOf(folder.Path)
	change, err := l.client.DetachTaskSession(ctx, tasks.DetachRequest{Session: sid, Dir: place.Dir, DirBase64: place.DirBase64})
	if err == nil {
		change.Changed = 1 // Under another path, only the mark changes.
		err = l.storeMark(ctx, sid, detachedMark(folder))
	}
	return change, folder.Path, err
}
