package crypt

import (
	"bytes"
	"cmp"
	"crypto/aes"
	"crypto/cipher"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"

	"tidemark/shared/drive"
)

// ErrForged means that an item is not one that a holder of the key has made.
var ErrForged = errors.New("it was not sealed with the drive's key, or has been altered since")

// details is what an item seals.
type details struct {
	Name string `json:"name"`
	// Hash is left out if the server knows it.
	Hash       string              `json:"hash,omitempty"`
	Size       int64               `json:"size,omitempty"`
	Executable bool                `json:"executable,omitempty"`
	Mtime      time.Time           `json:"mtime,omitzero"`
	Target     string              `json:"target,omitempty"`
	Privacy    drive.Privacy       `json:"privacy,omitempty"`
	Conflict   *drive.ConflictMark `json:"conflict,omitempty"`
}

// detailsStep is what their length is padded to a multiple of, so that it tells little of the name's.
const detailsStep = 64

// Name returns what the server knows a name by. It is the same in any folder and in any Unicode form.
func (k *Key) Name(name string) string {
	return hex.EncodeToString(mac(k.names, norm.NFC.Bytes([]byte(name)))[:16])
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
	d := details{Name: e.Name, Size: e.Size, Executable: e.Executable, Mtime: e.Mtime.UTC(), Target: e.Target, Conflict: e.Conflict}
	if c.Hash != e.Hash {
		d.Hash = e.Hash
	}
	if e.Privacy != drive.Public {
		d.Privacy = e.Privacy
	}
	text, _ := json.Marshal(d) // Strings, numbers and plausible times always encode.
	text = append(text, bytes.Repeat([]byte(" "), -len(text)&(detailsStep-1))...)
	c.Sealed = base64.RawURLEncoding.EncodeToString(k.items.Seal(nil, nil, text, visible(c.Entry)))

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
	var d details
	text, err := k.items.Open(nil, nil, sealed, visible(e))
	if err != nil || json.Unmarshal(text, &d) != nil {
		return drive.Entry{}, ErrForged
	}
	return drive.Entry{
		ID: e.ID, ParentID: e.ParentID, Name: d.Name, Type: e.Type, Hash: cmp.Or(d.Hash, e.Hash), Size: d.Size,
		Executable: d.Executable, Mtime: d.Mtime, Target: d.Target, Privacy: d.Privacy, Conflict: d.Conflict,
	}, nil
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
