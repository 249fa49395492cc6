// Package remote is the device's conversation with a drive: its delta, its plans and its commits.
package remote

import (
	"context"
	"errors"
	"fmt"

	"tidemark/cli/syncer/internal/crypt"
	"tidemark/cli/syncer/internal/state"
	"tidemark/shared/api"
	"tidemark/shared/client"
	"tidemark/shared/drive"
)

// Conn says which drive to talk to, and how.
type Conn struct {
	Client *client.Client
	// Drive has no id in the dry run of a first sync, if it is yet to be made.
	Drive drive.Drive
	// Key is nil for a plain drive. Keyring is what an encrypted one would be made anew with.
	Key     *crypt.Key
	Keyring string
	// PageSize is how many items go in one request.
	PageSize int
	Workers  int
	DryRun   bool
	// Care says that the server has [drive.FeatureCare].
	Care bool
}

// Code returns the code of the server's refusal, if err is one.
func Code(err error) string {
	if p, ok := errors.AsType[*api.Problem](err); ok {
		return p.Code
	}
	return ""
}

// Raced reports whether a commit was refused because another device, or cleanup, got there first.
func Raced(err error) bool {
	code := Code(err)
	return code == drive.CodeTreeChanged || code == drive.CodeBlockMissing
}

// RolledBack reports whether the drive has lost commits that this device saw, or is gone altogether.
func RolledBack(err error) bool {
	code := Code(err)
	return code == drive.CodeUnknownStamp || code == drive.CodeDriveNotFound
}

// Commit sends one page of changes. It returns the items as they now are, and the cursor after them.
func (c Conn) Commit(ctx context.Context, at state.Cursor, changes []drive.Change) ([]drive.Item, state.Cursor, error) {
	done, err := c.Client.DriveCommit(ctx, drive.CommitRequest{DriveID: c.Drive.ID, Stamp: at.Stamp, Changes: c.seal(changes)})
	if err != nil {
		return nil, at, err
	}
	items := make([]drive.Item, len(changes))
	for i, change := range changes {
		items[i] = drive.Item{Entry: change.Entry, ETag: done.Stamp, Version: done.FirstVersion + int64(i), ChangedAt: done.ChangedAt, Deleted: change.Delete}
	}
	at.Stamp = done.Stamp
	// If nobody else has committed, the next delta need not echo these changes.
	if at.Token == done.TokenBefore {
		at.Token = done.Token
	}
	return items, at, nil
}

// Restate returns a change that keeps an item's content.
func Restate(item drive.Item) drive.Change {
	change := drive.Change{Entry: item.Entry, IfMatch: item.ETag}
	if drive.IsList(item.Hash) {
		change.Source = item.Version
	}
	return change
}

// NewIDs returns a source of ids for new items. They share 64 random bits and then count up, which
// keeps a large upload's rows together in every index, here and on the server.
func NewIDs() func() string {
	prefix, made := drive.NewID()[:16], uint32(0)
	return func() string {
		made++
		return fmt.Sprintf("%s%08x", prefix, made)
	}
}
