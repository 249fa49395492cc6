package crypt

import "encoding/base64"

// labelContext is no item's associated data, since that has slashes.
var labelContext = []byte("device")

// SealLabel hides the name of a device. For a nil key it is the name.
func (k *Key) SealLabel(name string) string {
	if k == nil {
		return name
	}
	return base64.RawURLEncoding.EncodeToString(k.items.Seal(nil, nil, []byte(name), labelContext))
}

// OpenLabel is the inverse of [Key.SealLabel].
func (k *Key) OpenLabel(label string) (string, error) {
	sealed, err := base64.RawURLEncoding.DecodeString(label)
	if err == nil {
		sealed, err = k.items.Open(nil, nil, sealed, labelContext)
	}
	if err != nil {
		return "", ErrForged
	}
	return string(sealed), nil
}
