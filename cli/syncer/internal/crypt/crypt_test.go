package crypt

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"tidemark/internal/pack"
	"tidemark/internal/testkit"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

func fixedKey() *Key { return testkit.Must(KeyOf(bytes.Repeat([]byte{7}, SecretSize))) }

func TestRoundUp(t *testing.T) {
	for length, want := range map[int64]int64{0: 0, 1: 1, 8: 8, 9: 10, 100: 104, 1000: 1024, 300_007: 303_104, 4 << 20: 4 << 20, 4<<20 - 1: 4 << 20} {
		testkit.Equal(t, "the rounded length", roundUp(length), want)
	}
	for length := int64(1); length < 1<<38; length += 1 + length/97 {
		if got := roundUp(length); got < length || got > length+length*12/100 || roundUp(got) != got {
			t.Fatalf("%d becomes %d", length, got)
		}
	}
}

// docs/formats.md has these too.
func TestKnownAnswers(t *testing.T) {
	key := fixedKey()
	hash := key.Hash([]byte("hello"))
	testkit.Equal(t, "answers", fmt.Sprintln(key.ID(), key.Name("hello"), hash, key.mask(hash, 5)),
		"6ec088d62250f1294d441daf6f57f16a NcqO1mg-iPH8Le01khLLnA 62ab584a91ccc051a1348df7d58415c0da1b312de9ca03d37779b0efb1435ac5 1204594949\n")
}

func TestTwoKeysShareNothing(t *testing.T) {
	a, b, data := NewKey(), NewKey(), []byte("data")
	if a.ID() == b.ID() || a.Hash(data) == b.Hash(data) || a.Name("n") == b.Name("n") || bytes.Equal(a.Chunker(), b.Chunker()) {
		t.Error("two keys give one result")
	}
	if _, err := b.OpenEntry(a.SealChange(sample()).Entry); !errors.Is(err, ErrForged) {
		t.Errorf("another drive's item: %v", err)
	}
	testkit.Equal(t, "a name in two Unicode forms", a.Name("cafe\u0301"), a.Name("caf\u00e9"))
}

func sample() drive.Change {
	key := fixedKey()
	blocks := []drive.Block{{Hash: key.Hash([]byte("a")), Length: 100_001}, {Hash: key.Hash([]byte("b")), Length: 77}}
	return drive.Change{Blocks: blocks, Entry: drive.Entry{
		ID: strings.Repeat("1", 24), ParentID: drive.RootID, Name: "cafe\u0301", Type: syncplan.File, Hash: drive.ContentHash(blocks), Size: 100_078,
		Executable: true, Mtime: time.Unix(0, 0).UTC(), Privacy: drive.OwnerOnly,
		Conflict: &drive.ConflictMark{Type: syncplan.EditEdit, Name: "other", DetectedAt: time.Unix(5, 6).UTC()},
	}}
}

func TestASealedChangeOpensWhole(t *testing.T) {
	key, change := fixedKey(), sample()
	sealed := key.SealChange(change)
	testkit.Equal(t, "the change that was sealed", change, sample())
	testkit.Equal(t, "the entry", testkit.Must(key.OpenEntry(sealed.Entry)), change.Entry)
	testkit.Equal(t, "the list", key.OpenList(drive.BlockList{Blocks: sealed.Blocks}), drive.BlockList{Hash: change.Hash, Blocks: change.Blocks})
	testkit.Equal(t, "the lengths that show", []int64{sealed.Size, sealed.Blocks[0].Length, sealed.Blocks[1].Length}, []int64{100_352, 100_352, 80})
	change.Name += "x"
	testkit.Equal(t, "the length with a longer name", len(key.SealChange(change).Sealed), len(sealed.Sealed))
}

func TestStoredLengthsArePadded(t *testing.T) {
	codec, lengths := Codec{Key: fixedKey()}, map[int64]bool{}
	var noise []byte
	for len(noise) < 10_200 {
		noise = append(noise, NewKey().Secret()...)
	}
	for n := 10_000; n < 10_200; n++ {
		block, stored := codec.Encode(codec.Key.Hash(noise[:n]), noise[:n])
		lengths[block.Length], lengths[block.StoredLength] = true, true
		testkit.Equal(t, "the block", testkit.Must(codec.Decode(block, stored)), noise[:n])
	}
	testkit.Equal(t, "the lengths of 200 sizes", lengths, map[int64]bool{10_240: true, 10_273: true})
}

// FuzzDecodeBlock checks that nothing but the block comes of any stored bytes, even if a holder of the key has sealed them.
func FuzzDecodeBlock(f *testing.F) {
	key, data := fixedKey(), bytes.Repeat([]byte("word "), 100)
	codec := Codec{Key: key}
	block, stored := codec.Encode(key.Hash(data), data)
	f.Add(slices.Clone(stored), false, block.Length)
	f.Add(slices.Clone(codec.body), true, block.Length)
	f.Add([]byte{zstdPayload, 255, 255, 255, 255}, true, int64(-1))
	f.Add([]byte{}, true, int64(1<<62))
	f.Fuzz(func(t *testing.T, stored []byte, seal bool, length int64) {
		if seal {
			stored = key.blocks.Seal(nil, nil, stored, []byte(block.Hash))
		}
		if got, err := codec.Decode(pack.Extent{Hash: block.Hash, Length: length}, stored); err == nil && !bytes.Equal(got, data) {
			t.Fatalf("got %q", got)
		}
	})
}

// FuzzOpenEntry checks that no change to what the server holds of an item gives another item.
func FuzzOpenEntry(f *testing.F) {
	key := fixedKey()
	sealed := key.SealChange(sample())
	e, b := sealed.Entry, sealed.Blocks[0]
	f.Add(e.ID, e.ParentID, e.Name, string(e.Type), e.Hash, e.Size, e.Sealed, b.Hash, b.Masked)
	f.Add(e.ID+"/"+e.ParentID, e.Name, string(e.Type), e.Hash, "", e.Size, e.Sealed[:20], "z", uint32(0))
	f.Fuzz(func(t *testing.T, id, parentID, name, typ, hash string, size int64, text, blockHash string, masked uint32) {
		got, err := key.OpenEntry(drive.Entry{ID: id, ParentID: parentID, Name: name, Type: syncplan.Type(typ), Hash: hash, Size: size, Sealed: text})
		if err == nil {
			testkit.Equal(t, "the entry", got, sample().Entry)
		}
		if list := key.OpenList(drive.BlockList{Blocks: []drive.Block{{Hash: blockHash, Masked: masked}, sealed.Blocks[1]}}); list.Hash == sample().Hash {
			testkit.Equal(t, "the blocks", list.Blocks, sample().Blocks)
		}
	})
}

// FuzzDecodeDetails checks that what is read can be written, and is then read the same.
func FuzzDecodeDetails(f *testing.F) {
	f.Add(encodeDetails(sample().Entry))
	f.Add(make([]byte, fixedDetails+3))
	f.Fuzz(func(t *testing.T, data []byte) {
		if e, ok := decodeDetails(data); ok {
			again, _ := decodeDetails(encodeDetails(e))
			testkit.Equal(t, "the entry", again, e)
		}
	})
}

// FuzzUnlock checks that no keyring gives another key.
func FuzzUnlock(f *testing.F) {
	key := fixedKey()
	ring := testkit.Must(ParseKeyring(key.Sign(Keyring{Passphrase: testkit.Must(key.WrapForPassphrase("open", 1))}, "drive")))
	f.Add(key.Sign(ring, "drive"), ring.Passphrase)
	f.Add(key.Sign(ring, "other"), ring.Passphrase[:60])
	f.Add(`{"format":1}`, []byte("age-encryption.org/v1\n"))
	f.Fuzz(func(t *testing.T, text string, file []byte) {
		forged := ring
		forged.Passphrase = file
		parsed, _ := ParseKeyring(text)
		for _, ring := range []Keyring{forged, parsed} {
			if got, err := ring.Unlock("open", "drive"); err == nil && got.ID() != key.ID() {
				t.Fatal("it gave another key")
			}
		}
	})
}
