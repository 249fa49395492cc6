// Package pack writes and reads packs: plain zip files with one stored entry per block, named by the
// block's hash.
package pack

import (
	"archive/zip"
	"bytes"
	"fmt"
)

// Overhead is what a block adds to a pack beside its bytes: two zip headers that each hold its name.
const Overhead = 30 + 46 + 2*64

// Extent is where a block's bytes lie in a pack.
type Extent struct {
	Hash           string
	Offset, Length int64
}

// Writer builds a pack in memory.
type Writer struct {
	buf    *bytes.Buffer
	zip    *zip.Writer
	blocks []Extent
}

// NewWriter starts a pack in buf's storage.
func NewWriter(buf []byte) *Writer {
	w := &Writer{buf: bytes.NewBuffer(buf[:0])}
	w.zip = zip.NewWriter(w.buf)
	return w
}

// Add appends a block, given its hash and its CRC-32.
func (w *Writer) Add(hash string, crc uint32, data []byte) error {
	const firstZipDate = 1<<5 | 1 // 1980-01-01
	size := uint64(len(data))
	entry, err := w.zip.CreateRaw(&zip.FileHeader{
		Name: hash, Method: zip.Store, CRC32: crc, CompressedSize64: size, UncompressedSize64: size,
		ReaderVersion: 10, ModifiedDate: firstZipDate, //nolint:staticcheck // CreateRaw writes only this form of the date.
	})
	if err != nil {
		return fmt.Errorf("pack: %w", err)
	}
	if err := w.zip.Flush(); err != nil {
		return fmt.Errorf("pack: %w", err)
	}
	w.blocks = append(w.blocks, Extent{Hash: hash, Offset: int64(w.buf.Len()), Length: int64(len(data))})
	if _, err := entry.Write(data); err != nil {
		return fmt.Errorf("pack: %w", err)
	}
	return nil
}

// Finish returns the pack and the place of each block in it.
func (w *Writer) Finish() ([]byte, []Extent, error) {
	if err := w.zip.Close(); err != nil {
		return nil, nil, fmt.Errorf("pack: %w", err)
	}
	return w.buf.Bytes(), w.blocks, nil
}
