// Package migrations holds the server database's schema: numbered SQL files that
// only move forward. A released file is never edited; a change is a new file.
package migrations

import "embed"

// Files is the set to pass to the migration runner.
//
//go:embed *.sql
var Files embed.FS

// Latest returns the version of the last migration. They are numbered from 1, with no gap.
func Latest() int64 {
	entries, _ := Files.ReadDir(".") // The folder is part of the binary.
	return int64(len(entries))
}
