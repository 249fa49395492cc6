package plans

import (
	"context"
	"fmt"
	"slices"

	"tidemark/internal/human"
	"tidemark/shared/tasks"
)

// AmbiguousError stops a change that may be meant for another session.
type AmbiguousError struct{ error }

// ToRead returns the session to read. If there is none it returns the directory,
// and the server's refusal is for [Lookup.Explain].
//
// A directory that does not exist keeps its own session, but leads to no parent's:
// its name is most likely mistyped.
func (l *Lookup) ToRead() (tasks.Target, error) {
	switch {
	case l.absent && !l.hasOwn():
		return tasks.Target{}, l.errAbsent(tasks.Active)
	case l.found == nil:
		return l.Target, nil
	}
	return tasks.Target{Session: l.found.Session.SID}, nil
}

// ToEdit is [Lookup.ToRead] for a change. It does not pass over a session that a
// folder on the way is known to have had under another path.
func (l *Lookup) ToEdit() (tasks.Target, error) {
	target, err := l.ToRead()
	if err != nil || l.found == nil {
		return target, err
	}
	if i := slices.IndexFunc(l.Offers, func(o Offer) bool { return o.reason <= sameDrive }); i >= 0 {
		return tasks.Target{}, AmbiguousError{fmt.Errorf("two sessions could be meant, so nothing changed. For that of %s, add --session %s.\n%s",
			human.Escape(l.found.folder.Path), human.Escape(l.found.Session.SID), l.Offers[i])}
	}
	if l.leavesWorktree() && !l.found.viaMain {
		if top := l.folders[l.worktreeLevel()]; top.Orphaned {
			return tasks.Target{}, AmbiguousError{fmt.Errorf("the repository of this worktree is no longer in %s, so nothing changed. "+
				"Run `git worktree repair` where it is now, or `np s` for a session here. For that of %s, add --session %s",
				human.Escape(top.Main), human.Escape(l.found.folder.Path), human.Escape(l.found.Session.SID))}
		}
	}
	return target, nil
}

// ToArchive returns what to archive. Where it can, it leaves the choice to the
// server, which knows a repeat from a wish to go on to the parent's session.
// A linked worktree archives only a session of its own.
func (l *Lookup) ToArchive(ctx context.Context) (tasks.Target, error) {
	if l.absent && !l.hasOwn() {
		if last, err := l.lastArchived(ctx, 0); err != nil || last.SID != "" {
			return tasks.Target{Session: last.SID}, err
		}
	}
	if _, err := l.ToEdit(); err != nil {
		return tasks.Target{}, err
	} else if !l.leavesWorktree() {
		return l.Target, nil
	}
	for level := range l.worktreeLevel() + 1 {
		// As for the server, it is a repeat until the session in use changes again.
		if last, err := l.lastArchived(ctx, level); err != nil || last.ArchivedAt != nil && !last.ArchivedAt.Before(l.found.Session.LastUpdatedAt) {
			return tasks.Target{Session: last.SID}, err
		}
	}
	return tasks.Target{}, AmbiguousError{fmt.Errorf("this worktree has no active session of its own, and shares that of %s; to end it for all who use it, run `np a --session %s`",
		human.Escape(l.found.folder.Path), human.Escape(l.found.Session.SID))}
}

// ToUnarchive returns what to make active again.
func (l *Lookup) ToUnarchive(ctx context.Context) (tasks.Target, error) {
	if !l.absent && (l.found == nil || !l.found.viaMain) {
		return l.Target, nil
	}
	// The server's walk would pass this directory, or the main work tree, for a parent.
	if last, err := l.lastArchived(ctx, 0); err != nil || last.SID != "" {
		return tasks.Target{Session: last.SID}, err
	}
	if l.absent && !l.hasOwn() {
		return tasks.Target{}, l.errAbsent(tasks.Archived)
	}
	return l.ToRead()
}

// InUse returns the active session that the directory leads to, if any.
func (l *Lookup) InUse() (tasks.Session, bool) {
	if _, err := l.ToRead(); err != nil || l.found == nil {
		return tasks.Session{}, false
	}
	return l.found.Session, true
}

// RequireDir fails unless the directory exists.
func (l *Lookup) RequireDir() error {
	if l.absent {
		return fmt.Errorf("%s is not a directory; check its spelling, or make it", human.Escape(l.Dir))
	}
	return nil
}

// lastArchived is empty if the folder at a level has no archived session of its own.
func (l *Lookup) lastArchived(ctx context.Context, level int) (tasks.Session, error) {
	place := placeOf(l.folders[level].Path)
	page, err := l.client.TaskSessions(ctx, tasks.SessionQuery{Dir: place.Dir, DirBase64: place.DirBase64, State: tasks.Archived, Limit: 1})
	if err != nil || len(page.Sessions) == 0 {
		return tasks.Session{}, err
	}
	return page.Sessions[0].Session, nil
}

func (l *Lookup) errAbsent(wanted tasks.State) error {
	return fmt.Errorf("%s is not a directory, and has no %s session; check its spelling, or pick a session from `np ls` and give it with --session",
		human.Escape(l.Dir), wanted)
}
