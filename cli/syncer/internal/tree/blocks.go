package tree

import (
	"iter"
	"maps"

	"tidemark/shared/drive"
)

// SizeOf returns the sum of the blocks' lengths.
func SizeOf(blocks []drive.Block) (size int64) {
	for _, b := range blocks {
		size += b.Length
	}
	return size
}

// Offsets yields each block of a file with where it starts.
func Offsets(blocks []drive.Block) iter.Seq2[int64, drive.Block] {
	return func(yield func(int64, drive.Block) bool) {
		offset := int64(0)
		for _, b := range blocks {
			if !yield(offset, b) {
				return
			}
			offset += b.Length
		}
	}
}

// MayBeEqual reports whether the drive's list of blocks could be another cut of the content that own has.
func MayBeEqual(own, drives []drive.Block) bool {
	at := maps.Collect(Offsets(own))
	for offset, b := range Offsets(drives) {
		if b.Length < 1 || b.Length > drive.MaxBlockSize || (at[offset].Length == b.Length && at[offset].Hash != b.Hash) {
			return false
		}
	}
	return SizeOf(own) == SizeOf(drives)
}
