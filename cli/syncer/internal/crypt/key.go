// Package crypt hides a drive from its server. docs/formats.md describes all that it writes. It does no I/O.
package crypt

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"math/bits"

	"tidemark/shared/drive"
)

// SecretSize is the length of a drive's key.
const SecretSize = 32

// Key is an encrypted drive's key, and one derived from it for each purpose. A nil Key is that of a plain
// drive, and has only the methods that say so.
type Key struct {
	secret []byte
	id     string

	blockIDs, fileIDs, names, chunker, keyring []byte
	blocks, items                              cipher.AEAD
	lengths                                    cipher.Block
}

// NewKey returns a random key.
func NewKey() *Key {
	secret := make([]byte, SecretSize)
	_, _ = rand.Read(secret) // It cannot fail.
	key, _ := KeyOf(secret)
	return key
}

// KeyOf is the inverse of [Key.Secret].
func KeyOf(secret []byte) (*Key, error) {
	if len(secret) != SecretSize {
		return nil, errors.New("the key has the wrong length")
	}
	// With keys of these sizes none of the constructors can fail.
	derive := func(purpose string) []byte {
		key, _ := hkdf.Key(sha256.New, secret, nil, "tidemark 1 "+purpose, 32)
		return key
	}
	newAES := func(purpose string) cipher.Block {
		block, _ := aes.NewCipher(derive(purpose))
		return block
	}
	newGCM := func(purpose string) cipher.AEAD {
		aead, _ := cipher.NewGCMWithRandomNonce(newAES(purpose))
		return aead
	}
	return &Key{
		secret: secret, id: hex.EncodeToString(derive("key id")[:16]),
		blockIDs: derive("block ids"), fileIDs: derive("file ids"), names: derive("names"), chunker: derive("chunker"), keyring: derive("keyring"),
		blocks: newGCM("blocks"), items: newGCM("items"), lengths: newAES("lengths"),
	}, nil
}

// Secret returns what a device stores of the key.
func (k *Key) Secret() []byte { return k.secret }

// ID names the key, and tells nothing of it. It is empty for a nil key.
func (k *Key) ID() string {
	if k == nil {
		return ""
	}
	return k.id
}

// Hash names a block, or a symlink by its target. For a nil key it is [drive.BlockHash].
func (k *Key) Hash(data []byte) string {
	if k == nil {
		return drive.BlockHash(data)
	}
	return hex.EncodeToString(mac(k.blockIDs, data))
}

// Chunker returns the key that decides where files are cut. It is nil for a nil key.
func (k *Key) Chunker() []byte {
	if k == nil {
		return nil
	}
	return k.chunker
}

func mac(key, data []byte) []byte {
	h := hmac.New(sha256.New, key)
	h.Write(data)
	return h.Sum(nil)
}

// roundUp is the Padmé function of Nikitin and others (2019). It keeps the first few bits of a length,
// adds at most 12%, and never passes a power of two.
func roundUp(length int64) int64 {
	if length < 2 {
		return length
	}
	exponent := bits.Len64(uint64(length)) - 1
	mask := int64(1)<<(exponent-bits.Len(uint(exponent))) - 1
	return (length + mask) &^ mask
}
