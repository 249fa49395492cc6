package pack

import (
	"archive/zip"
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
)

// ErrBadIndex means that a pack does not say what it holds.
var ErrBadIndex = errors.New("it is not a whole pack")

// Index returns the blocks that a pack of either format names. It reads little but the pack's end. An error of
// r is not told apart from damage.
func Index(r io.ReaderAt, size int64) ([]Extent, error) {
	archive, err := zip.NewReader(r, size)
	if err != nil {
		return nil, ErrBadIndex
	}
	var blocks []Extent
	if files := archive.File; len(files) == 2 && files[0].Name == "blocks" && files[1].Name == "index" {
		blocks, err = readIndex(files[0], files[1])
	} else {
		blocks, err = readEntries(files)
	}
	for _, b := range blocks {
		if len(b.Hash) != 64 || b.Length < 1 || b.Length > MaxBlockSize || b.Size() < 1 || b.Offset < 0 || b.Offset > size-b.Size() {
			err = ErrBadIndex
		}
	}
	if err != nil {
		return nil, ErrBadIndex
	}
	return blocks, nil
}

func readEntries(files []*zip.File) (blocks []Extent, err error) {
	for _, f := range files {
		offset, err := f.DataOffset()
		if err != nil || f.Method != zip.Store {
			return nil, ErrBadIndex
		}
		blocks = append(blocks, Extent{Hash: f.Name, Offset: offset, Length: int64(f.UncompressedSize64)})
	}
	return blocks, nil
}

func readIndex(data, index *zip.File) (blocks []Extent, err error) {
	offset, err := data.DataOffset()
	if err != nil || index.UncompressedSize64 > MaxSize {
		return nil, ErrBadIndex
	}
	text, err := index.Open()
	if err != nil {
		return nil, err
	}
	lines := bufio.NewScanner(text)
	for lines.Scan() {
		b := Extent{Offset: offset}
		if _, err := fmt.Sscanf(lines.Text(), "%s %d %s %d %d", &b.Hash, &b.Length, &b.Codec, &b.StoredLength, &b.CRC); err != nil {
			return nil, err
		}
		switch b.Codec {
		case "raw":
			b.Codec, b.StoredLength = "", 0
		case Zstd, Sealed:
		default:
			return nil, ErrBadIndex
		}
		blocks, offset = append(blocks, b), offset+b.Size()
	}
	return blocks, lines.Err()
}

// Intact reports whether a pack has its index, and each of its entries its checksum.
func Intact(data []byte) bool {
	r := bytes.NewReader(data)
	archive, err := zip.NewReader(r, r.Size())
	if _, indexErr := Index(r, r.Size()); err != nil || indexErr != nil {
		return false
	}
	for _, f := range archive.File {
		entry, err := f.Open()
		if err == nil {
			_, err = io.Copy(io.Discard, io.LimitReader(entry, MaxSize+1))
		}
		if err != nil {
			return false
		}
	}
	return true
}
