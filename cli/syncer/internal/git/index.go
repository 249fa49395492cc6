package git

import (
	"bytes"
	"crypto/sha1" //nolint:gosec // It is git's checksum.
	"crypto/sha256"
	"encoding/binary"
	"hash"
	"slices"
)

// NormalizeIndex returns an index without what git only caches there: each file's times, inode and
// size on this disk, and the optional extensions. Commands that only look rewrite those, and git
// rebuilds them. It reports false for what it cannot read.
func NormalizeIndex(data []byte) ([]byte, bool) {
	if len(data) < 12 || string(data[:4]) != "DIRC" {
		return nil, false
	}
	for _, sum := range [...]hash.Hash{sha1.New(), sha256.New()} { //nolint:gosec // See the import.
		end := len(data) - sum.Size()
		if end < 12 {
			continue
		}
		sum.Write(data[:end])
		// With index.skipHash the checksum is zeros.
		if !bytes.Equal(sum.Sum(nil), data[end:]) && slices.Max(data[end:]) != 0 {
			continue
		}
		if out, ok := normalize(data[:end], sum.Size()); ok {
			sum.Reset()
			sum.Write(out)
			return sum.Sum(out), true
		}
	}
	return nil, false
}

// MayTrack reports whether an index may have entries in a folder of its work tree, which is "" for the top.
// It errs towards yes: version 4 shortens the names, and a split or sparse index lacks some.
func MayTrack(index []byte, dir string) bool {
	if dir == "" || !bytes.HasPrefix(index, []byte("DIRC")) || len(index) < 12 || binary.BigEndian.Uint32(index[4:]) > 3 {
		return true
	}
	// An extension's name is followed by its length, whose first byte is zero below 16 MiB.
	return slices.ContainsFunc([]string{dir + "/", "link\x00\x00", "sdir\x00\x00"}, func(text string) bool { return bytes.Contains(index, []byte(text)) })
}

func normalize(body []byte, idSize int) ([]byte, bool) {
	version, count := binary.BigEndian.Uint32(body[4:]), binary.BigEndian.Uint32(body[8:])
	if version < 2 || version > 4 {
		return nil, false
	}
	out, rest := append(make([]byte, 0, len(body)+idSize), body[:12]...), body[12:]
	for range count {
		size := entrySize(rest, version, idSize)
		if size == 0 {
			return nil, false
		}
		out, rest = append(out, rest[:size]...), rest[size:]
		// Ten numbers come first, of which only the seventh, the mode, is a part of what is staged.
		entry := out[len(out)-size:]
		clear(entry[:24])
		clear(entry[28:40])
	}
	for len(rest) > 0 {
		if len(rest) < 8 || uint64(binary.BigEndian.Uint32(rest[4:])) > uint64(len(rest)-8) {
			return nil, false
		}
		size := 8 + int(binary.BigEndian.Uint32(rest[4:]))
		// An extension with a capital is optional, but REUC holds how a merge was resolved.
		if optional := rest[0] >= 'A' && rest[0] <= 'Z'; !optional || string(rest[:4]) == "REUC" {
			out = append(out, rest[:size]...)
		}
		rest = rest[size:]
	}
	return out, true
}

// entrySize returns the length of the entry at the start of data, or 0 if that is cut short.
func entrySize(data []byte, version uint32, idSize int) int {
	size := 40 + idSize + 2
	if len(data) <= size {
		return 0
	}
	if extended := data[size-2]&0x40 != 0; extended {
		size += 2
	}
	if version == 4 {
		// A number says how much of the name before to drop.
		for size < len(data) && data[size]&0x80 != 0 {
			size++
		}
		size++
	}
	name := bytes.IndexByte(data[min(size, len(data)):], 0)
	size += name + 1
	if version < 4 {
		size = (size + 7) &^ 7
	}
	if name < 0 || size > len(data) {
		return 0
	}
	return size
}
