package plans

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"tidemark/cli/internal/project"
	"tidemark/internal/human"
	"tidemark/shared/api"
	"tidemark/shared/tasks"
)

const (
	maxOffers = 3
	// maxCompared is how many of the newest active sessions are compared with the disk.
	maxCompared = 200
)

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

// compare finds offers among sessions that lack the marks: those of an older
// release, and those not changed since their folder was first synced or cloned.
// Offers are only advice, so a failure leaves them out.
func (l *Lookup) compare(ctx context.Context) []Offer {
	page, _ := l.client.TaskSessions(ctx, tasks.SessionQuery{State: tasks.Active, Limit: maxCompared})
	var offers []Offer
	var gone []tasks.Summary
	for _, s := range page.Sessions {
		dir := filepath.FromSlash(s.Session.DirPath)
		offer := Offer{Session: s.Session, goal: s.GoalTitle}
		if _, err := os.Stat(dir); errors.Is(err, fs.ErrNotExist) {
			name := path.Base(s.Session.DirPath)
			if level := slices.IndexFunc(l.folders, func(f project.Folder) bool { return filepath.Base(f.Path) == name || l.isDriveTop(f, name) }); level >= 0 {
				offer.reason = sameName
				offers = l.with(offers, offer, level)
			} else {
				gone = append(gone, s)
			}
		} else if r, ok := l.sharedMark(dir); ok {
			offer.reason = reason(r.mark.Kind())
			offers = l.with(offers, offer, r.level)
		}
	}
	if len(offers) > 0 {
		return offers
	}
	for _, s := range l.unaccounted(ctx, gone) {
		offers = l.with(offers, Offer{Session: s.Session, goal: s.GoalTitle, reason: vanished}, l.topLevel())
	}
	return offers
}

func (l *Lookup) isDriveTop(f project.Folder, drive string) bool {
	return f.Drive == drive && f.Path == l.folders[l.topLevel()].Path
}

// topLevel is the level of the project's top: of the synced folder, the work tree or the directory itself.
func (l *Lookup) topLevel() int {
	here := l.folders[0]
	if here.Drive != "" {
		if outside := slices.IndexFunc(l.folders, func(f project.Folder) bool { return f.Drive != here.Drive }); outside > 0 {
			return outside - 1
		}
	}
	return max(0, slices.IndexFunc(l.folders, func(f project.Folder) bool { return f.Path == here.WorkTree }))
}

// sharedMark returns the nearest mark that a directory of this machine has too.
func (l *Lookup) sharedMark(dir string) (route, bool) {
	if here := l.folders[0]; here.Drive == "" && here.WorkTree == "" || !filepath.IsAbs(dir) {
		return route{}, false
	}
	theirs := project.Walk(dir)[0].Marks
	for _, r := range markRoutes(l.folders) {
		if slices.Contains(theirs, r.mark) {
			return r, true
		}
	}
	return route{}, false
}

// unaccounted drops the sessions whose marks show that they are of another project.
// Only a drive mark shows that in a synced folder, whose other copies are other inodes.
func (l *Lookup) unaccounted(ctx context.Context, gone []tasks.Summary) []tasks.Summary {
	if len(gone) == 0 {
		return nil
	}
	places := make([]tasks.Place, len(gone))
	for i, s := range gone {
		places[i].Dir = s.Session.DirPath
	}
	telling := project.Inode
	if l.folders[0].Drive != "" {
		telling = project.Drive
	}
	result, _ := l.client.FindTaskSessions(ctx, tasks.FindRequest{Places: places})
	for _, match := range result.Matches {
		if l.folders[0].Mark(telling) != "" && len(marksOf(match, telling)) > 0 {
			gone = slices.DeleteFunc(gone, func(s tasks.Summary) bool { return s.Session.SID == match.Session.SID })
		}
	}
	return gone
}
