package plans

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"tidemark/cli/internal/project"
	"tidemark/internal/human"
	"tidemark/shared/api"
	"tidemark/shared/tasks"
)

const maxOffers = 3

// reason is why a session may be a folder's. A lower one is surer.
type reason int

const (
	sameFolder reason = iota
	attachedFolder
	sameDrive
	sameRepository
	// These two are guesses about a session whose directory is not on this machine.
	sameName
	vanished
)

func reasonOf(mark project.Mark) reason {
	switch mark.Kind() {
	case project.Inode:
		return sameFolder
	case project.Attached:
		return attachedFolder
	case project.Drive:
		return sameDrive
	default:
		return sameRepository
	}
}

// Offer is a session that may be the project's.
type Offer struct {
	Session tasks.Session
	goal    string
	reason  reason
	// route has the folder to attach it to, and isHere says that this is the working directory.
	route
	isHere bool
}

// String says what the session is and how to use it, escaped for a terminal.
func (o Offer) String() string {
	why := [...]string{
		sameFolder:     "the path that this folder had",
		attachedFolder: "and this folder was attached to it under another path",
		sameDrive:      "which syncs with the same drive",
		sameRepository: "a worktree or clone of the same repository",
		sameName:       "which is not on this machine",
		vanished:       "which is not on this machine",
	}[o.reason]
	if o.viaMain {
		why = strings.Replace(why, "this folder", "the main work tree's folder", 1)
	}
	goal, flag := "", ""
	if o.goal != "" {
		goal = fmt.Sprintf(" (%.60s)", o.goal)
	}
	if !o.isHere {
		flag = " -C '" + strings.ReplaceAll(o.folder.Path, "'", `'\''`) + "'"
	}
	return human.Escape(fmt.Sprintf("Session %s%s is in %s, %s. `np r --session %[1]s` reads it, and `np attach %[1]s%[5]s` uses it here.",
		o.Session.SID, goal, o.Session.DirPath, why, flag))
}

// considerMarked offers a session that a mark leads to, if the one in use is no better.
func (l *Lookup) considerMarked(match tasks.Match, r route) {
	why := reasonOf(r.mark)
	if why == attachedFolder && !wasAttached(r.folder, match) || l.found != nil && !l.rivals(r, why) {
		return
	}
	l.Offers = l.with(l.Offers, Offer{Session: match.Session, goal: match.GoalTitle, reason: why, route: r})
}

// rivals reports whether a mark's session may be meant in place of the one in use.
func (l *Lookup) rivals(r route, why reason) bool {
	switch f := l.found; {
	case why == sameRepository:
		return r.level < f.level && l.folders[f.level].WorkTree != l.folders[r.level].WorkTree
	case r.rank == f.rank:
		// The folder has come to the path of a session that it never used.
		return why <= attachedFolder && !knows(f.Match, f.folder)
	default:
		return r.rank < f.rank
	}
}

// with adds an offer, and keeps the surest few.
func (l *Lookup) with(offers []Offer, offer Offer) []Offer {
	same := func(o Offer) bool { return o.Session.SID == offer.Session.SID }
	if l.found != nil && l.found.Session.SID == offer.Session.SID || slices.ContainsFunc(offers, func(o Offer) bool { return same(o) && o.reason <= offer.reason }) {
		return offers
	}
	here, _ := tasks.InDir(".") // If that fails, the offer names its folder.
	offer.isHere = offer.folder.Path == PathOf(here)
	offers = append(slices.DeleteFunc(offers, same), offer)
	slices.SortStableFunc(offers, func(a, b Offer) int { return cmp.Compare(a.reason, b.reason) })
	return offers[:min(len(offers), maxOffers)]
}

// Explain adds the offers to a refusal for want of a session.
func (l *Lookup) Explain(ctx context.Context, err error) error {
	if !api.HasCode(err, tasks.CodeNoSession) {
		return err
	}
	offers := l.Offers
	if len(offers) == 0 {
		offers = l.compare(ctx)
	}
	for _, offer := range offers {
		err = fmt.Errorf("%w\n%s", err, offer)
	}
	return err
}

// Shadowed returns the sessions of the same project that a new one in the directory would hide.
func (l *Lookup) Shadowed(ctx context.Context) []tasks.Session {
	offers := l.Offers
	if l.found != nil && l.found.viaMain && l.found.level == 0 {
		return []tasks.Session{l.found.Session}
	} else if l.found == nil && len(offers) == 0 {
		offers = l.compare(ctx)
	}
	var sessions []tasks.Session
	for _, offer := range offers {
		if offer.level == 0 && offer.reason <= sameName {
			sessions = append(sessions, offer.Session)
		}
	}
	return sessions
}
