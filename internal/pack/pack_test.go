package pack

import (
	"archive/zip"
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"testing"

	"tidemark/internal/testkit"
)

func hashOf(data []byte) string { return fmt.Sprintf("%x", sha256.Sum256(data)) }

func build(t testing.TB, blocks ...string) ([]byte, []Extent) {
	t.Helper()
	w := NewWriter(nil)
	var codec Codec
	for _, b := range blocks {
		w.Add(codec.Encode(hashOf([]byte(b)), []byte(b)))
	}
	data, extents, err := w.Finish()
	if err != nil {
		t.Fatal(err)
	}
	return data, extents
}

// split returns the blocks that a span yields.
func split(span Span, data []byte) (blocks []string, err error) {
	var codec Codec
	err = span.Split(data, func(b Extent, stored []byte) error {
		block, err := codec.Decode(b, stored)
		if err == nil {
			blocks = append(blocks, string(block))
		}
		return err
	})
	return blocks, err
}

func TestAPackIsAZipOfBlocksAndTheirIndex(t *testing.T) {
	long := strings.Repeat("two ", 1000)
	data, extents := build(t, "one", long, "three")
	archive := testkit.Must(zip.NewReader(bytes.NewReader(data), int64(len(data))))
	frame := data[extents[1].Offset:][:extents[1].StoredLength]
	testkit.Equal(t, "blocks", string(testkit.Must(fs.ReadFile(archive, "blocks"))), "one"+string(frame)+"three")
	testkit.Equal(t, "index", string(testkit.Must(fs.ReadFile(archive, "index"))),
		fmt.Sprintf("%s 3 raw 3 0\n%s 4000 zstd %d 0\n%s 5 raw 5 0\n", hashOf([]byte("one")), hashOf([]byte(long)), len(frame), hashOf([]byte("three"))))
	span := Spans(extents, 0)[0]
	testkit.Equal(t, "by range", testkit.Must(split(span, data[span.Offset:])), []string{"one", long, "three"})
	if len(frame) > 100 {
		t.Errorf("4,000 bytes of one word take %d", len(frame))
	}
}

func TestDecodingStopsAtTheStatedLength(t *testing.T) {
	zeros := make([]byte, MaxBlockSize)
	block, frame := new(Codec).Encode(hashOf(zeros), zeros)
	if data, err := new(Codec).Decode(block, frame); err != nil || len(data) != MaxBlockSize {
		t.Fatalf("got %d bytes, %v", len(data), err)
	}
	for _, length := range []int64{MaxBlockSize - 1, 10, 0, -1} {
		block.Length = length
		if _, err := new(Codec).Decode(block, frame); !errors.Is(err, ErrDamaged) {
			t.Errorf("with a length of %d: %v", length, err)
		}
	}
	bomb := encoder().EncodeAll(make([]byte, 2*MaxBlockSize), nil)
	if _, err := new(Codec).Decompress(bomb, 1<<40); !errors.Is(err, ErrDamaged) {
		t.Errorf("a frame of over a block: %v", err)
	}
}

// FuzzDecompress checks that no frame yields more than its limit.
func FuzzDecompress(f *testing.F) {
	frame, _ := new(Codec).Compress(bytes.Repeat([]byte("word "), 200))
	f.Add(frame, int64(1000))
	f.Add(frame, int64(999))
	f.Add(slices.Concat(frame, frame), int64(1000))
	f.Add(frame[:len(frame)/2], int64(-1))
	f.Fuzz(func(t *testing.T, frame []byte, limit int64) {
		if data, err := new(Codec).Decompress(frame, limit); err == nil && int64(len(data)) > min(limit, MaxBlockSize) {
			t.Fatalf("got %d bytes", len(data))
		}
	})
}

func TestSpansMergeNeighbours(t *testing.T) {
	spans := Spans([]Extent{{Offset: 121, Length: 5}, {Length: 10}, {Offset: 60, Length: 500, Codec: Zstd, StoredLength: 10}}, 50)
	if len(spans) != 2 || spans[0].Length != 70 || len(spans[0].Blocks) != 2 || spans[1].Offset != 121 {
		t.Fatalf("got %+v", spans)
	}
}

func TestADamagedBlockDoesNotStopTheOthers(t *testing.T) {
	data, extents := build(t, "one", "two", "three")
	data[extents[1].Offset] ^= 1
	span := Spans(extents, 1000)[0]
	got, err := split(span, data[span.Offset:])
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
		claims := []Extent{{Hash: extents[0].Hash, Offset: offset1, Length: length1}, {Hash: extents[1].Hash, Offset: offset2, Length: length2}}
		for _, span := range Spans(claims, 1000) {
			if span.Offset < 0 || span.Length > MaxSize {
				t.Fatalf("the span %+v lies in no pack", span)
			}
			got, err := split(span, data[min(span.Offset, int64(len(data))):])
			if (err == nil) != (len(got) == len(span.Blocks)) || slices.ContainsFunc(got, func(b string) bool { return b != "one" && b != "two" }) {
				t.Fatalf("got %q for %d blocks, with error %v", got, len(span.Blocks), err)
			}
		}
	})
}

func TestAPackNamesItsBlocks(t *testing.T) {
	data, extents := build(t, "one", strings.Repeat("two ", 100))
	if got, err := Index(bytes.NewReader(data), int64(len(data))); err != nil || !slices.Equal(got, extents) || !Intact(data) {
		t.Fatalf("got %+v, %v", got, err)
	}
	data[extents[0].Offset] ^= 1
	if Intact(data) {
		t.Error("a changed byte went unnoticed")
	}
}

func FuzzIndex(f *testing.F) {
	data, _ := build(f, "one", "two")
	f.Add(data)
	f.Add(data[:len(data)-10])
	f.Fuzz(func(t *testing.T, data []byte) {
		blocks, err := Index(bytes.NewReader(data), int64(len(data)))
		for _, b := range blocks {
			if err != nil || b.Offset < 0 || b.Size() < 1 || b.Offset+b.Size() > int64(len(data)) {
				t.Fatalf("got %+v, %v", b, err)
			}
		}
	})
}
