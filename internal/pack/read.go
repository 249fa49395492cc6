package pack

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"slices"
)

// MaxBlock is the longest block.
const MaxBlock = 4 << 20

// ErrDamaged means that a block's bytes do not have its hash.
var ErrDamaged = errors.New("the stored bytes do not match their hash")

// Span is one byte range of a pack that covers several blocks.
type Span struct {
	Offset, Length int64
	Blocks         []Extent
}

// Spans groups blocks into ranges, reading across any gap of up to maxGap bytes, which is cheaper
// than another request. It sorts blocks in place.
func Spans(blocks []Extent, maxGap int64) []Span {
	slices.SortFunc(blocks, func(a, b Extent) int { return cmp.Compare(a.Offset, b.Offset) })
	var spans []Span
	for _, b := range blocks {
		if n := len(spans); n > 0 {
			last := &spans[n-1]
			if gap := b.Offset - last.Offset - last.Length; gap >= 0 && gap <= maxGap {
				last.Length += gap + b.Length
				last.Blocks = append(last.Blocks, b)
				continue
			}
		}
		spans = append(spans, Span{Offset: b.Offset, Length: b.Length, Blocks: []Extent{b}})
	}
	return spans
}

// Read takes the span's bytes from r and hands use each block that has the right hash. The data is
// valid until use returns. A damaged block does not stop the others; it makes the result ErrDamaged.
func (s Span) Read(r io.Reader, use func(block Extent, data []byte)) error {
	var buf []byte
	var damaged error
	at := s.Offset
	for _, b := range s.Blocks {
		if b.Offset < 0 || b.Offset < at || b.Length < 1 || b.Length > MaxBlock {
			return fmt.Errorf("pack: block %q has an impossible place", b.Hash)
		}
		if _, err := io.CopyN(io.Discard, r, b.Offset-at); err != nil {
			return fmt.Errorf("pack: %w", err)
		}
		buf = slices.Grow(buf[:0], int(b.Length))[:b.Length]
		if _, err := io.ReadFull(r, buf); err != nil {
			return fmt.Errorf("pack: %w", err)
		}
		at = b.Offset + b.Length
		if sum := sha256.Sum256(buf); hex.EncodeToString(sum[:]) != b.Hash {
			damaged = ErrDamaged
			continue
		}
		use(b, buf)
	}
	return damaged
}
