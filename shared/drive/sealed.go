package drive

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"tidemark/shared/api"
	"tidemark/shared/database"
	"tidemark/shared/syncplan"
)

// On an encrypted drive the server keeps the tree and counts the uses of blocks as on any other. Names
// and hashes are keyed hashes, sizes are rounded up, and the rest of an item is sealed.

const (
	maxKeyringBytes = 4096
	// maxSealedBytes holds the longest name, target and conflict mark.
	maxSealedBytes = 16 << 10
	// maxSealedPathBytes holds the deepest path, with a key for each name.
	maxSealedPathBytes = 64 << 10
)

func errKeyNeeded() error {
	return api.Errorf(http.StatusConflict, CodeEncrypted, "the drive is encrypted, and this version of tidemark cannot read it; upgrade tidemark on this device")
}

func checkKeyring(keyID, keyring string) error {
	if !isHex(keyID, 32) {
		return invalid("key_id", errors.New("it is 32 lower-case hex digits"))
	}
	if keyring == "" || len(keyring) > maxKeyringBytes {
		return invalid("keyring", fmt.Errorf("it has 1 to %d bytes", maxKeyringBytes))
	}
	return nil
}

// setKeyring replaces what a drive's key is wrapped in. The key itself never changes.
func (s *Service) setKeyring(ctx context.Context, owner string, req KeyringRequest) error {
	if err := checkKeyring(req.KeyID, req.Keyring); err != nil {
		return err
	}
	_, err := api.Once(ctx, s.db, api.Write{Now: s.now(), Statements: []database.Statement{
		guard("no_drive").Require("EXISTS (SELECT 1 FROM drive WHERE id = ? AND owner = ? AND key_id = ?)", req.DriveID, owner, req.KeyID),
		database.Stmt("UPDATE drive SET keyring = ?, revision = revision + 1 WHERE id = ?", req.Keyring, req.DriveID),
	}})
	if guard("no_drive").Failed(err) {
		return errNoDrive()
	} else if err != nil {
		return fmt.Errorf("set keyring: %w", err)
	}
	return nil
}

// checkSealed checks what can be checked of a sealed change. Only a device can tell whether its hash and
// size are those of its blocks.
func (c *Change) checkSealed() error {
	const base64URL = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"
	switch {
	case len(c.Sealed) > maxSealedBytes || strings.TrimLeft(c.Sealed, base64URL) != "":
		return fmt.Errorf("sealed is up to %d bytes of unpadded base64url", maxSealedBytes)
	case c.Executable || !c.Mtime.IsZero() || c.Target != "" || c.Privacy != "" || c.Conflict != nil:
		return errors.New("a sealed item has no mode, time, target or mark beside what is sealed")
	case !knownType(c.Type):
		return errType
	case c.Type != syncplan.File && (c.Size != 0 || IsList(c.Hash)):
		return errors.New("only a file has content")
	case c.Size < 0 || c.Size > MaxFileBlocks*MaxBlockSize:
		return errors.New("no file has that size")
	case (c.Type != syncplan.Folder || c.Hash != "") && !isBlockHash(strings.TrimPrefix(c.Hash, listPrefix)):
		return errors.New("a hash is 64 lower-case hex digits, with list: before them for several blocks")
	}
	_, err := c.checkBlocks()
	return err
}
