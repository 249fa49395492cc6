package plans

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"

	"tidemark/cli/internal/project"
	"tidemark/shared/tasks"
)

// maxCompared is how many of the newest active sessions are compared with the disk.
const maxCompared = 200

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
