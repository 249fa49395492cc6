package drive

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"tidemark/internal/pack"
	"tidemark/shared/syncplan"
)

// RootID is the parent id of the items at the top of a drive.
const RootID = "root"

// Limits that devices and the drive share. The page limits keep every request within what Lambda
// and libSQL carry.
const (
	MaxBlockSize   = pack.MaxBlockSize
	maxPackSize    = pack.MaxSize
	MaxPackBlocks  = 8192
	MaxFileBlocks  = 32768
	MaxNameBytes   = 255
	MaxPathBytes   = 4095
	MaxPageItems   = 2000
	maxPageBlocks  = MaxFileBlocks
	MaxPageParents = 500
	MaxLost        = 20000
)

// Problem codes that a device acts on.
const (
	// CodeTokenExpired comes with 410: list the drive again from the start.
	CodeTokenExpired = "delta_token_expired"
	// CodeUnknownStamp means that the drive has lost commits which the device saw.
	CodeUnknownStamp = "unknown_stamp"
	// CodeDriveNotFound means that the owner has no such drive.
	CodeDriveNotFound = "drive_not_found"
	// CodeTreeChanged means that a commit no longer fits the tree: fetch the delta and plan again.
	CodeTreeChanged = "tree_changed"
	// CodeBlockMissing means that a commit names content which is not stored: send it again.
	CodeBlockMissing = "block_missing"
	// CodePackGone means that a pack never arrived whole, or that cleanup has taken it.
	CodePackGone = "pack_gone"
	// CodeDriveDeleted means that the drive has been deleted: change nothing, and stop.
	CodeDriveDeleted = "drive_deleted"
	// CodeNameTaken means that another of the owner's drives has the name.
	CodeNameTaken = "drive_name_taken"
	// CodePastRetention means that versions from the time asked for have expired.
	CodePastRetention = "past_retention"
	// CodeScrubFailed means that purged bytes could not be taken out of the store.
	CodeScrubFailed = "scrub_failed"
	// CodeCheckOvertaken means that another check of the owner's drives has begun.
	CodeCheckOvertaken = "check_overtaken"
	// CodeEncrypted means that the drive is encrypted, and the client has not listed [FeatureEncryption].
	CodeEncrypted = "drive_encrypted"
)

const listPrefix = "list:"

// ContentHash names a file by its blocks, so that no byte is hashed twice. The prefix keeps a file
// of several blocks apart from a small file that happens to hold the text of their list.
func ContentHash(blocks []Block) string {
	if len(blocks) == 1 {
		return blocks[0].Hash
	}
	h := sha256.New()
	for _, b := range blocks {
		_, _ = fmt.Fprintf(h, "%s %d\n", b.Hash, b.Length)
	}
	if len(blocks) == 0 {
		return hex.EncodeToString(h.Sum(nil))
	}
	return listPrefix + hex.EncodeToString(h.Sum(nil))
}

// BlockHash names a block, or a symlink by its target.
func BlockHash(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])
}

// IsList reports whether a content hash stands for several blocks.
func IsList(hash string) bool { return strings.HasPrefix(hash, listPrefix) }

// NewID returns a random id for an item.
func NewID() string { return randomHex(12) }

func randomHex(bytes int) string {
	b := make([]byte, bytes)
	_, _ = rand.Read(b) // It cannot fail.
	return hex.EncodeToString(b)
}

// CheckName says why a drive cannot hold an item of this name.
func CheckName(name string) error {
	switch {
	case name == "" || name == "." || name == "..":
		return errors.New("the name is empty, or only dots")
	case len(name) > MaxNameBytes:
		return fmt.Errorf("the name is longer than %d bytes", MaxNameBytes)
	case !utf8.ValidString(name):
		return errors.New("the name is not UTF-8")
	case strings.ContainsAny(name, "/\x00"):
		return errors.New("the name holds a slash or a NUL")
	}
	return nil
}

// CheckTarget says why a drive cannot hold a symlink with this target.
func CheckTarget(target string) error {
	if target == "" || len(target) > MaxPathBytes || !utf8.ValidString(target) || strings.Contains(target, "\x00") {
		return fmt.Errorf("the link's target is not 1 to %d bytes of UTF-8", MaxPathBytes)
	}
	return nil
}

func isHex(s string, length int) bool {
	if len(s) != length {
		return false
	}
	for _, c := range []byte(s) {
		if (c < '0' || c > '9') && (c < 'a' || c > 'f') {
			return false
		}
	}
	return true
}

func isBlockHash(s string) bool { return isHex(s, 2*sha256.Size) }

func isID(s string) bool { return isHex(s, 24) }

func (b Block) check() error {
	if !isBlockHash(b.Hash) || b.Length < 1 || b.Length > MaxBlockSize {
		return fmt.Errorf("a block is a lower-case SHA-256 and a length of 1 to %d", MaxBlockSize)
	}
	return nil
}

var errType = errors.New("the type is not file, folder or symlink")

func knownType(t syncplan.Type) bool {
	return t == syncplan.File || t == syncplan.Folder || t == syncplan.Symlink
}

func splitPath(path string, limit int) ([]string, error) {
	if len(path) > limit {
		return nil, fmt.Errorf("the path is longer than %d bytes", limit)
	}
	names := strings.Split(path, "/")
	for _, name := range names {
		// A name can grow in NFC, so only the path's length is limited here.
		if name == "" || name == "." || name == ".." || strings.Contains(name, "\x00") {
			return nil, errors.New("a path is names joined by single slashes, with none at either end and no . or .. among them")
		}
	}
	return names, nil
}
