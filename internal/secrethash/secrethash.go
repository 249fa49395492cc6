// Package secrethash gives the form in which tokens and session cookies are stored.
package secrethash

import (
	"crypto/sha256"
	"encoding/hex"
)

// Sum returns a secret's SHA-256 in hex. It needs no salt or stretching, because
// a secret has 130 random bits; it is not fit for passwords.
func Sum(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return hex.EncodeToString(sum[:])
}
