package pack

import (
	"archive/zip"
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
	"testing"
)

func hashOf(data []byte) string { return fmt.Sprintf("%x", sha256.Sum256(data)) }

func build(t testing.TB, blocks ...string) ([]byte, []Extent) {
	t.Helper()
	w := NewWriter(nil)
	for _, b := range blocks {
		if err := w.Add(hashOf([]byte(b)), crc32.ChecksumIEEE([]byte(b)), []byte(b)); err != nil {
			t.Fatal(err)
		}
	}
	data, extents, err := w.Finish()
	if err != nil {
		t.Fatal(err)
	}
	return data, extents
}

func TestAPackIsAPlainZip(t *testing.T) {
	blocks := []string{"one", "two two", "three"}
	data, extents := build(t, blocks...)
	if want := 15 + 3*Overhead + 22; len(data) != want {
		t.Errorf("the pack has %d bytes, want %d", len(data), want)
	}
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		t.Fatal(err)
	}
	for i, want := range blocks {
		f, err := archive.Open(hashOf([]byte(want)))
		if err != nil {
			t.Fatal(err)
		}
		if got, err := io.ReadAll(f); err != nil || string(got) != want {
			t.Errorf("entry %d is %q, %v", i, got, err)
		}
		if got := data[extents[i].Offset:][:extents[i].Length]; string(got) != want {
			t.Errorf("extent %d covers %q", i, got)
		}
	}
}

func TestSpansMergeNeighbours(t *testing.T) {
	spans := Spans([]Extent{{"c", 121, 5}, {"a", 0, 10}, {"b", 60, 10}}, 50)
	if len(spans) != 2 || spans[0].Length != 70 || len(spans[0].Blocks) != 2 || spans[1].Offset != 121 {
		t.Fatalf("got %+v", spans)
	}
}

func TestADamagedBlockDoesNotStopTheOthers(t *testing.T) {
	data, extents := build(t, "one", "two", "three")
	data[extents[1].Offset] ^= 1
	span := Spans(extents, 1000)[0]
	var got []string
	err := span.Split(data[span.Offset:], func(_ Extent, block []byte) { got = append(got, string(block)) })
	if !errors.Is(err, ErrDamaged) || !slices.Equal(got, []string{"one", "three"}) {
		t.Fatalf("got %q, %v", got, err)
	}
}

// FuzzSplit checks that no pack, and no claim about where its blocks are, yields a wrong block.
func FuzzSplit(f *testing.F) {
	data, extents := build(f, "one", "two")
	f.Add(data, extents[0].Offset, extents[0].Length, extents[1].Offset, extents[1].Length)
	f.Add(data[:100], extents[0].Offset, int64(3), extents[1].Offset, int64(3))
	f.Add(data, int64(-1), int64(1<<62), int64(1<<62), int64(-5))
	f.Add([]byte("onetwo"), int64(0), int64(3), int64(2), int64(3))
	f.Fuzz(func(t *testing.T, data []byte, offset1, length1, offset2, length2 int64) {
		want := map[string]string{extents[0].Hash: "one", extents[1].Hash: "two"}
		for _, span := range Spans([]Extent{{extents[0].Hash, offset1, length1}, {extents[1].Hash, offset2, length2}}, 1000) {
			used := 0
			if span.Offset < 0 || span.Length > MaxSize {
				t.Fatalf("the span %+v lies in no pack", span)
			}
			err := span.Split(data[min(span.Offset, int64(len(data))):], func(b Extent, block []byte) {
				if used++; string(block) != want[b.Hash] {
					t.Fatalf("got %q for %s", block, b.Hash)
				}
			})
			if (err == nil) != (used == len(span.Blocks)) {
				t.Fatalf("%d of %d blocks came, with error %v", used, len(span.Blocks), err)
			}
		}
	})
}
