package crypt

import (
	"cmp"
	"crypto/aes"
	"crypto/cipher"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/text/unicode/norm"

	"tidemark/shared/drive"
)

// ErrForged means that an item is not one that a holder of the key has made.
var ErrForged = errors.New("it was not sealed with the drive's key, or has been altered since")

// Name returns what the server knows a name by. It is the same in any folder and in any Unicode form.
func (k *Key) Name(name string) string {
	return base64.RawURLEncoding.EncodeToString(mac(k.names, norm.NFC.Bytes([]byte(name)))[:16])
}

// Path is [Key.Name] for each name of a path.
func (k *Key) Path(path string) string {
	names := strings.Split(path, "/")
	for i, name := range names {
		names[i] = k.Name(name)
	}
	return strings.Join(names, "/")
}

var emptyFile = drive.ContentHash(nil)

// FileID returns what the server knows a content hash by. That of one block is keyed already. That of a
// list would let the true lengths be guessed.
func (k *Key) FileID(hash string) string {
	switch {
	case drive.IsList(hash):
		return "list:" + hex.EncodeToString(mac(k.fileIDs, []byte(hash)))
	case hash == emptyFile:
		return hex.EncodeToString(mac(k.fileIDs, []byte(hash)))
	default:
		return hash
	}
}

// visible is all that the server sees of an entry. The seal covers it.
func visible(e drive.Entry) []byte {
	return fmt.Appendf(nil, "%s/%s/%s/%s/%s/%d", e.ID, e.ParentID, e.Name, e.Type, e.Hash, e.Size)
}

// SealChange returns a change as the server is to get it. The server cannot keep what the change leaves
// unsaid, so it must have the item's privacy and conflict mark.
func (k *Key) SealChange(c drive.Change) drive.Change {
	if c.Delete {
		return c
	}
	e := c.Entry
	c.Entry = drive.Entry{ID: e.ID, ParentID: e.ParentID, Name: k.Name(e.Name), Type: e.Type, Hash: k.FileID(e.Hash), Size: roundUp(e.Size)}
	if e.Hash == c.Hash {
		e.Hash = "" // Once is enough.
	}
	c.Sealed = base64.RawURLEncoding.EncodeToString(k.items.Seal(nil, nil, encodeDetails(e), visible(c.Entry)))

	blocks := c.Blocks
	c.Blocks = nil
	for _, b := range blocks {
		c.Blocks = append(c.Blocks, drive.Block{Hash: b.Hash, Length: roundUp(b.Length), Masked: k.mask(b.Hash, uint32(b.Length))})
	}
	return c
}

// OpenEntry is the inverse of [Key.SealChange]. It keeps nothing that the seal does not cover.
func (k *Key) OpenEntry(e drive.Entry) (drive.Entry, error) {
	sealed, err := base64.RawURLEncoding.DecodeString(e.Sealed)
	if err != nil {
		return drive.Entry{}, ErrForged
	}
	details, err := k.items.Open(nil, nil, sealed, visible(e))
	opened, ok := decodeDetails(details)
	if err != nil || !ok {
		return drive.Entry{}, ErrForged
	}
	opened.ID, opened.ParentID, opened.Type, opened.Hash = e.ID, e.ParentID, e.Type, cmp.Or(opened.Hash, e.Hash)
	return opened, nil
}

// OpenList gives blocks their true lengths, and the list the hash that follows from them. A list that has
// been altered then has the hash of no item.
func (k *Key) OpenList(list drive.BlockList) drive.BlockList {
	blocks := make([]drive.Block, len(list.Blocks))
	for i, b := range list.Blocks {
		blocks[i] = drive.Block{Hash: b.Hash, Length: int64(k.mask(b.Hash, b.Masked))}
	}
	return drive.BlockList{Hash: drive.ContentHash(blocks), Blocks: blocks}
}

// mask encrypts or decrypts a block's length with AES-CTR. The block's hash is the IV: it has one length only.
func (k *Key) mask(hash string, length uint32) uint32 {
	iv := make([]byte, aes.BlockSize)
	_, _ = hex.Decode(iv, []byte(hash[:min(len(hash), 2*aes.BlockSize)])) // A malformed hash fails its list's.
	text := binary.BigEndian.AppendUint32(nil, length)
	cipher.NewCTR(k.lengths, iv).XORKeyStream(text, text)
	return binary.BigEndian.Uint32(text)
}
