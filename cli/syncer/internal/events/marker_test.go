package events

import (
	"os"
	"testing"

	"tidemark/cli/syncer/internal/ignore"
	"tidemark/internal/testkit"
)

func TestOnlyTheRemovalOfTheMarkerInGitWakes(t *testing.T) {
	marker, temp := ".git/"+ignore.MarkerName, ".git/"+ignore.TempName(ignore.MarkerName)
	w := watchFolder(t)
	w.write(marker, "")
	w.scan()

	w.write(temp, "new")
	w.rename(temp, marker)
	woke, listed := w.scan()
	testkit.Equal(t, "woke at a rewrite", woke, false)
	testkit.Equal(t, "listed", listed, nil)

	testkit.Check(t, os.Remove(w.path(marker)))
	woke, listed = w.scan()
	testkit.Equal(t, "woke at the removal", woke, true)
	testkit.Equal(t, "listed", listed, []string{"/.git"})
}
