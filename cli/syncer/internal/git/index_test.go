package git

import (
	"bytes"
	"strings"
	"testing"
)

func FuzzNormalizeIndex(f *testing.F) {
	// One entry, an optional extension, and the zeros that stand for a checksum.
	entry := strings.Repeat("\x01", 60) + "\x00\x01f\x00"
	seed := []byte("DIRC\x00\x00\x00\x02\x00\x00\x00\x01" + entry + "TREE\x00\x00\x00\x01x" + strings.Repeat("\x00", 20))
	if normal, ok := NormalizeIndex(seed); !ok || bytes.Contains(normal, []byte("TREE")) {
		f.Fatalf("got %q, %v", normal, ok)
	}
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		normal, ok := NormalizeIndex(data)
		if !ok {
			return
		}
		// Otherwise two devices would send each other the index for ever.
		if again, ok := NormalizeIndex(normal); !ok || !bytes.Equal(again, normal) {
			t.Fatalf("%q became %q, and then %q", data, normal, again)
		}
	})
}
