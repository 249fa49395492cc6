package history

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/internal/human"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

var errPartlyExpired = errors.New("some of what was deleted with this folder has expired, and cannot be brought back")

// deletedTogether takes out of a deleted folder, which was at path, all that was deleted before it.
func deletedTogether(path string, top *Past) Found {
	found, since := Found{Past: top}, startOfDeletion(top)
	var prune func(folder *Past)
	prune = func(folder *Past) {
		if folder.Val.Incomplete {
			found.Expired = append(found.Expired, fault.Failure{Path: below(path, folder), Err: errPartlyExpired})
		}
		for _, kid := range folder.Sorted() {
			if v := kid.Val; v.Deletion == drive.WithFolder || (v.Deletion == "" && !v.ReplacedAt.Before(since)) {
				prune(kid)
				continue
			}
			found.LeftOut += countFiles(kid)
			kid.Detach()
		}
	}
	prune(top)
	return found
}

// below returns the path of a node of a tree whose top is at path.
func below(path string, node *Past) string {
	if node.Parent == nil {
		return path
	}
	return tree.Join(path, node.Path())
}

// startOfDeletion is a guess, for the deletes of which no device has said more. It goes back from the folder's
// own delete for as long as others came less than a minute apart.
func startOfDeletion(top *Past) time.Time {
	since, times := top.Val.ReplacedAt, []time.Time{}
	for kid := range top.All() {
		if kid.Val.Deletion != drive.Alone {
			times = append(times, kid.Val.ReplacedAt)
		}
	}
	slices.SortFunc(times, time.Time.Compare)
	for _, t := range slices.Backward(times) {
		if t.Before(since) && since.Sub(t) < time.Minute {
			since = t
		}
	}
	return since
}

// LeftOutWarning tells the user of [Found.LeftOut].
func (f Found) LeftOutWarning() string {
	return fmt.Sprintf("%d %s that had been deleted from it earlier; --deleted brings back everything", f.LeftOut, human.Plural(f.LeftOut, "file"))
}

// KeepMissing takes out of a past folder all that the present one has something in place of. It reports
// whether anything is left.
func KeepMissing(past *Past, now *tree.Remote) bool {
	for _, kid := range past.Sorted() {
		there := now.Kid(kid.Key)
		if there != nil && (there.Val.Type != syncplan.Folder || !KeepMissing(kid, there)) {
			kid.Detach()
		}
	}
	return past.Len() > 0
}

// countFiles counts the files and links at and below a node.
func countFiles(top *Past) (n int) {
	if top.Val.Type != syncplan.Folder {
		return 1
	}
	for kid := range top.Kids() {
		n += countFiles(kid)
	}
	return n
}
