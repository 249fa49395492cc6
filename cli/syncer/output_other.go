//go:build !linux && !darwin

package syncer

import "tidemark/cli/syncer/internal/disk"

func ownOutput(string) func(string, disk.Entry) bool { return nil }
