package pack

import (
	"cmp"
	"errors"
	"slices"
)

// MaxSize is the size of the largest pack.
const MaxSize = 32 << 20

// ErrDamaged means that a block's bytes do not have its hash.
var ErrDamaged = errors.New("the stored bytes do not match their hash")

// Span is one byte range of a pack that covers several blocks.
type Span struct {
	Offset, Length int64
	Blocks         []Extent
}

// Spans groups blocks into ranges, reading across any gap of up to maxGap bytes, which is cheaper
// than another request. It sorts blocks in place, and leaves out any that no pack could hold.
func Spans(blocks []Extent, maxGap int64) []Span {
	slices.SortFunc(blocks, func(a, b Extent) int { return cmp.Compare(a.Offset, b.Offset) })
	var spans []Span
	for _, b := range blocks {
		if b.Offset < 0 || b.Size() < 1 || b.Offset > MaxSize-b.Size() {
			continue
		}
		if n := len(spans); n > 0 {
			last := &spans[n-1]
			if gap := b.Offset - last.Offset - last.Length; gap >= 0 && gap <= maxGap {
				last.Length += gap + b.Size()
				last.Blocks = append(last.Blocks, b)
				continue
			}
		}
		spans = append(spans, Span{Offset: b.Offset, Length: b.Size(), Blocks: []Extent{b}})
	}
	return spans
}

// Split hands use the stored bytes of each block in data, the span's bytes. A block that is cut short, or
// that use fails on, does not stop the others. The result is the first such error.
func (s Span) Split(data []byte, use func(block Extent, stored []byte) error) (err error) {
	for _, b := range s.Blocks {
		start := b.Offset - s.Offset
		if start < 0 || b.Size() < 1 || start > int64(len(data))-b.Size() {
			err = cmp.Or(err, ErrDamaged)
			continue
		}
		err = cmp.Or(err, use(b, data[start:start+b.Size()]))
	}
	return err
}
