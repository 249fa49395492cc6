package remote

import (
	"tidemark/cli/syncer/internal/chunk"
	"tidemark/shared/drive"
)

const (
	// pageBytes leaves room under a 6 MB request for names that grow when JSON escapes them.
	pageBytes = 900 << 10
	// pageBlocks is how many block references go in one request, unless a single file has more.
	pageBlocks = 8192
)

// Pages cuts a list so that no page is over the limits for items, bytes or blocks.
func Pages[T any](list []T, items int, weigh func(*T) (bytes, blocks int)) [][]T {
	var out [][]T
	start, bytes, blocks := 0, 0, 0
	for i := range list {
		moreBytes, moreBlocks := weigh(&list[i])
		if i > start && (i-start == items || bytes+moreBytes > pageBytes || blocks+moreBlocks > pageBlocks) {
			out = append(out, list[start:i])
			start, bytes, blocks = i, 0, 0
		}
		bytes, blocks = bytes+moreBytes, blocks+moreBlocks
	}
	if start < len(list) {
		out = append(out, list[start:])
	}
	return out
}

// WeighChange is what a change adds to a page.
func WeighChange(c drive.Change) (bytes, blocks int) {
	if c.Conflict != nil {
		bytes = len(c.Conflict.Name) + len(c.Conflict.Device) + len(c.Conflict.LocalHash) + len(c.Conflict.RemoteHash)
	}
	blocks = len(c.Blocks)
	if c.Source != 0 {
		blocks = chunk.Config{BlockSize: drive.MaxBlockSize, ByContent: true}.Estimate(c.Size)
	}
	return bytes + len(c.Name) + len(c.Target), blocks
}
