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
	sameFolder     = reason(project.Inode)
	sameDrive      = reason(project.Drive)
	sameRepository = reason(project.Repository)
	// These two are guesses about a session whose directory is not on this machine.
	sameName = sameRepository + 1
	vanished = sameRepository + 2
)

// Offer is a session that may be the project's.
type Offer struct {
	Session tasks.Session
	goal    string
	reason  reason
	// level is the folder to attach it to, and folder its path unless that is the working directory.
	level  int
	folder string
}

// String says what the session is and how to use it, escaped for a terminal.
func (o Offer) String() string {
	why := [...]string{
		sameFolder:     "the path that this folder had",
		sameDrive:      "which syncs with the same drive",
		sameRepository: "a worktree or clone of the same repository",
		sameName:       "which is not on this machine",
		vanished:       "which is not on this machine",
	}[o.reason]
	goal, flag := "", ""
	if o.goal != "" {
		goal = fmt.Sprintf(" (%.60s)", o.goal)
	}
	if o.folder != "" {
		flag = " -C '" + strings.ReplaceAll(o.folder, "'", `'\''`) + "'"
	}
	return human.Escape(fmt.Sprintf("Session %s%s is in %s, %s. `np r --session %[1]s` reads it, and `np attach %[1]s%[5]s` uses it here.",
		o.Session.SID, goal, o.Session.DirPath, why, flag))
}

// considerMarked offers a session that a mark leads to, if the one in use is no better.
func (l *Lookup) considerMarked(match tasks.Match, r route) {
	why := reason(r.mark.Kind())
	if f := l.found; f != nil {
		// A worktree's own folders all come before those of the main work tree.
		inWorkTree := l.folders[f.level].WorkTree == l.folders[r.level].WorkTree
		nearer := r.level < f.level || f.viaMain && inWorkTree
		if !nearer || why == sameRepository && inWorkTree {
			return
		}
	}
	l.Offers = l.with(l.Offers, Offer{Session: match.Session, goal: match.GoalTitle, reason: why}, r.level)
}

// with adds an offer for the folder at a level, and keeps the surest few.
func (l *Lookup) with(offers []Offer, offer Offer, level int) []Offer {
	sid := offer.Session.SID
	if l.found != nil && l.found.Session.SID == sid || slices.ContainsFunc(offers, func(o Offer) bool { return o.Session.SID == sid }) {
		return offers
	}
	here, _ := tasks.InDir(".") // If that fails, the offer names its folder.
	if folder := l.folders[level].Path; folder != pathOf(here) {
		offer.folder = folder
	}
	offer.level = level
	offers = append(offers, offer)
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
