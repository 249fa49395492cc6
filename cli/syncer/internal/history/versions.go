// Package history reads what a drive used to hold, and works out the changes that bring it back.
package history

import (
	"context"
	"fmt"

	"tidemark/cli/syncer/internal/remote"
	"tidemark/shared/drive"
)

// Versions returns what a path holds and has held, newest first. States that differ only in name,
// mode or time count as one version.
func Versions(ctx context.Context, conn remote.Conn, path string) ([]drive.Version, error) {
	all, err := conn.States(ctx, path)
	if err != nil {
		return nil, err
	}
	if len(all) == 0 {
		return nil, errNoVersions(path)
	}
	var out []drive.Version
	newer := map[string]int{}
	for _, v := range all {
		if i, ok := newer[v.ID]; ok && out[i].Hash == v.Hash {
			out[i].ChangedAt = v.ChangedAt
			continue
		}
		newer[v.ID] = len(out)
		out = append(out, v)
	}
	return out, nil
}

func errNoVersions(path string) error {
	return fmt.Errorf("the drive has no version of %s: it has not been synced, or its versions have expired", path)
}
