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
	var offers, gone []Offer
	for _, offer := range l.candidates(ctx) {
		if offer.reason == vanished {
			gone = append(gone, offer)
		} else {
			offers = l.with(offers, offer)
		}
	}
	if len(offers) > 0 {
		return offers
	}
	for _, offer := range l.unaccounted(ctx, gone) {
		offers = l.with(offers, offer)
	}
	return offers
}

// considerUnmarked looks further before a synced folder goes on to a parent's session.
// One that was started before the folder's first sync has no mark of the drive.
func (l *Lookup) considerUnmarked(ctx context.Context) {
	if l.found == nil || l.found.level == 0 || l.folders[0].Drive == "" || len(l.Offers) > 0 {
		return
	}
	var guesses []Offer
	for _, offer := range l.candidates(ctx) {
		switch {
		case offer.level >= l.found.level || offer.folder.Drive == "":
		case offer.reason == sameDrive:
			l.Offers = l.with(l.Offers, offer)
		case offer.reason == sameName:
			guesses = append(guesses, offer)
		}
	}
	for _, offer := range l.unaccounted(ctx, guesses) {
		l.Offers = l.with(l.Offers, offer)
	}
}

// candidates returns the newest active sessions whose directories share a mark with a folder here, or are gone.
func (l *Lookup) candidates(ctx context.Context) []Offer {
	page, _ := l.client.TaskSessions(ctx, tasks.SessionQuery{State: tasks.Active, Limit: maxCompared})
	var offers []Offer
	for _, s := range page.Sessions {
		dir := filepath.FromSlash(s.Session.DirPath)
		offer := Offer{Session: s.Session, goal: s.GoalTitle, reason: sameName}
		if _, err := os.Stat(dir); errors.Is(err, fs.ErrNotExist) {
			name := path.Base(s.Session.DirPath)
			offer.level = slices.IndexFunc(l.folders, func(f project.Folder) bool { return filepath.Base(f.Path) == name || l.isDriveTop(f, name) })
			if offer.level < 0 {
				offer.reason, offer.level = vanished, l.topLevel()
			}
		} else if mark, level := l.sharedMark(dir); mark != "" {
			offer.reason, offer.level = reasonOf(mark), level
		} else {
			continue
		}
		offer.folder = l.folders[offer.level]
		offers = append(offers, offer)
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

// sharedMark returns the nearest mark that a directory of this machine has too, if any, and its level.
func (l *Lookup) sharedMark(dir string) (project.Mark, int) {
	if here := l.folders[0]; here.Drive == "" && here.WorkTree == "" || !filepath.IsAbs(dir) {
		return "", 0
	}
	theirs := project.Walk(dir)[0].Marks
	for level, f := range l.folders {
		for _, mark := range f.Marks {
			if slices.Contains(theirs, mark) {
				return mark, level
			}
		}
	}
	return "", 0
}

// unaccounted drops the sessions whose marks show that they are of another project.
// Only a drive mark shows that in a synced folder, whose other copies are other inodes.
func (l *Lookup) unaccounted(ctx context.Context, gone []Offer) []Offer {
	if len(gone) == 0 {
		return nil
	}
	places := make([]tasks.Place, len(gone))
	for i, offer := range gone {
		places[i].Dir = offer.Session.DirPath
	}
	telling := project.Inode
	if l.folders[0].Drive != "" {
		telling = project.Drive
	}
	result, _ := l.client.FindTaskSessions(ctx, tasks.FindRequest{Places: places})
	for _, match := range result.Matches {
		if l.folders[0].Mark(telling) != "" && len(marksOf(match, telling)) > 0 {
			gone = slices.DeleteFunc(gone, func(o Offer) bool { return o.Session.SID == match.Session.SID })
		}
	}
	return gone
}
