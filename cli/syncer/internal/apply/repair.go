package apply

import (
	"context"
	"slices"

	"tidemark/cli/syncer/internal/transfer"
	"tidemark/shared/drive"
)

// repair sends again the blocks that the store has lost, if this folder has them.
func repair(ctx context.Context, config Config, outcome *Outcome, hashes []string) error {
	if len(hashes) == 0 {
		return nil
	}
	lost := map[string]bool{}
	for _, hash := range hashes {
		lost[hash] = true
	}
	var files []transfer.Source
	for l := range config.Trees.Local.All() {
		if !l.Val.Skipped() && slices.ContainsFunc(l.Val.Content(), func(b drive.Block) bool { return lost[b.Hash] }) {
			files = append(files, sourceOf(l))
		}
	}
	upload := config.Link.Upload(ctx, files, func(hash string) bool { return lost[hash] }, nil)
	defer upload.End()
	err := upload.Await(len(files))
	outcome.moreLost = len(upload.Stored) > 0 && len(lost) >= drive.MaxLost
	return err
}
