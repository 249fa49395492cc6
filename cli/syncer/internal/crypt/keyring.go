package crypt

import (
	"bytes"
	"crypto/hmac"
	"crypto/rand"
	"encoding/base32"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"filippo.io/age"
	"golang.org/x/text/unicode/norm"
)

const (
	// WorkFactor is the logarithm of scrypt's N for a passphrase: 128 MiB, the least that OWASP advises.
	WorkFactor = 17
	// maxWorkFactor bounds the memory that a server can make a device spend, at 1 GiB.
	maxWorkFactor = 20
	// recoveryWorkFactor can be slight, since a recovery key is random.
	recoveryWorkFactor = 10

	recoveryPrefix = "TIDEMARK"
	recoveryBytes  = 20
)

var (
	// ErrWrongPassphrase is also what a keyring gives that the server has replaced.
	ErrWrongPassphrase = errors.New("neither its passphrase nor its recovery key was given")
	// ErrBadKeyring means that a keyring is not as a holder of the key has made it for this drive.
	ErrBadKeyring = errors.New("its keyring on the server has been altered, is another drive's, or is from a newer Tidemark")
)

// Keyring is a drive's key as the server stores it: in two age files, for a passphrase and for a recovery key.
type Keyring struct {
	Format     int    `json:"format"`
	Passphrase []byte `json:"passphrase"`
	Recovery   []byte `json:"recovery"`
	// MAC ties both to the drive's name, or a server could pass off one of the owner's drives as another.
	MAC []byte `json:"mac"`
}

// ParseKeyring reads what [Key.Sign] has written. It does not check the MAC.
func ParseKeyring(text string) (Keyring, error) {
	var ring Keyring
	if json.Unmarshal([]byte(text), &ring) != nil || ring.Format != 1 {
		return Keyring{}, ErrBadKeyring
	}
	return ring, nil
}

// Sign returns the keyring as it is stored for a drive.
func (k *Key) Sign(ring Keyring, driveName string) string {
	ring.Format, ring.MAC = 1, k.keyringMAC(ring, driveName)
	text, _ := json.Marshal(ring) // Bytes always encode.
	return string(text)
}

// Verify fails unless this key has signed the keyring for this drive.
func (k *Key) Verify(ring Keyring, driveName string) error {
	if !hmac.Equal(ring.MAC, k.keyringMAC(ring, driveName)) {
		return ErrBadKeyring
	}
	return nil
}

// HasSigned is Verify for a keyring as it is stored.
func (k *Key) HasSigned(keyring, driveName string) bool {
	ring, err := ParseKeyring(keyring)
	return err == nil && k.Verify(ring, driveName) == nil
}

func (k *Key) keyringMAC(ring Keyring, driveName string) []byte {
	return mac(k.keyring, fmt.Appendf(nil, "%x/%x/%s", ring.Passphrase, ring.Recovery, driveName))
}

// WrapForPassphrase returns a keyring's Passphrase.
func (k *Key) WrapForPassphrase(passphrase string, workFactor int) ([]byte, error) {
	return k.wrap(norm.NFC.String(passphrase), workFactor)
}

// WrapForRecovery makes a recovery key, and returns it with a keyring's Recovery.
func (k *Key) WrapForRecovery() (recoveryKey string, wrapped []byte, err error) {
	random := make([]byte, recoveryBytes)
	_, _ = rand.Read(random) // It cannot fail.
	recoveryKey = recoveryPrefix
	for group := range slices.Chunk(base32.StdEncoding.AppendEncode(nil, random), 4) {
		recoveryKey += "-" + string(group)
	}
	wrapped, err = k.wrap(bareRecoveryKey(recoveryKey), recoveryWorkFactor)
	return recoveryKey, wrapped, err
}

// IsRecoveryKey reports whether what was typed has the form in which a recovery key is shown.
func IsRecoveryKey(typed string) bool {
	random, err := base32.StdEncoding.DecodeString(bareRecoveryKey(typed))
	return err == nil && len(random) == recoveryBytes && strings.HasPrefix(strings.ToUpper(strings.TrimSpace(typed)), recoveryPrefix)
}

// bareRecoveryKey forgives what copying from paper does: case, spaces, dashes, and digits read for letters.
func bareRecoveryKey(typed string) string {
	typed = strings.ToUpper(strings.Join(strings.Fields(typed), ""))
	return strings.TrimPrefix(strings.NewReplacer("-", "", "0", "O", "1", "I", "8", "B").Replace(typed), recoveryPrefix)
}

func (k *Key) wrap(password string, workFactor int) ([]byte, error) {
	recipient, err := age.NewScryptRecipient(password)
	if err != nil {
		return nil, err
	}
	recipient.SetWorkFactor(workFactor)
	var file bytes.Buffer
	w, err := age.Encrypt(&file, recipient)
	if err != nil {
		return nil, err
	}
	_, err = w.Write(k.secret)
	err = errors.Join(err, w.Close())
	return file.Bytes(), err
}

// Unlock returns the key of a drive, given its passphrase or its recovery key.
func (ring Keyring) Unlock(typed, driveName string) (*Key, error) {
	key, err := unwrap(ring.Recovery, bareRecoveryKey(typed))
	if err != nil {
		key, err = unwrap(ring.Passphrase, norm.NFC.String(typed))
	}
	if err != nil {
		return nil, err
	}
	return key, key.Verify(ring, driveName)
}

func unwrap(file []byte, password string) (*Key, error) {
	identity, err := age.NewScryptIdentity(password)
	if err != nil {
		return nil, ErrWrongPassphrase
	}
	identity.SetMaxWorkFactor(maxWorkFactor)
	r, err := age.Decrypt(bytes.NewReader(file), identity)
	if errors.Is(err, age.ErrIncorrectIdentity) {
		return nil, ErrWrongPassphrase
	} else if err != nil {
		return nil, ErrBadKeyring
	}
	secret, err := io.ReadAll(r)
	if err != nil || len(secret) != SecretSize {
		return nil, ErrBadKeyring
	}
	return KeyOf(secret)
}
