package apply

import (
	"context"
	"fmt"

	"tidemark/cli/syncer/internal/tree"
)

// PutBackRules writes a missing ignore file again, as its row has it.
func PutBackRules(ctx context.Context, config Config, path string, content []byte) error {
	j := newJournal(config, &Outcome{})
	dir, name := tree.Split(path)
	parent := config.Trees.Local.Find(dir)
	privacy := max(parent.Val.Stat.Privacy(), config.Trees.Base.Find(path).Val.Local.Stat.Privacy())
	if err := writeNew(config, newEditor(config, j), parent, name, string(content), privacy); err != nil {
		return fmt.Errorf("%s is missing, and cannot be put back; put it there yourself, or an empty file in its place: %w", path, err)
	}
	return j.commit(ctx)
}
