// Package pack writes and reads packs: zip files that hold blocks back to back, and an index of them.
// A reader needs only a block's [Extent], so it also reads the first format, with an entry for each block.
package pack

import (
	"archive/zip"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
)

// Overhead is the most that a block's line in the index adds to a pack.
const Overhead = 100

// Extent is where a block lies in a pack, and in what form.
type Extent struct {
	Hash string
	// Length is that of the plain bytes, or for a sealed block a bound on it.
	Offset, Length int64
	// Codec is empty for plain bytes, which have no StoredLength either.
	Codec        string
	StoredLength int64
	// CRC is the CRC-32 of a sealed block as it is stored.
	CRC uint32
}

// Size is how many bytes of the pack the block takes.
func (e Extent) Size() int64 { return cmp.Or(e.StoredLength, e.Length) }

// Writer builds a pack in memory.
type Writer struct {
	buf    *bytes.Buffer
	zip    *zip.Writer
	entry  io.Writer
	offset int64
	blocks []Extent
	err    error
}

// NewWriter starts a pack in buf's storage.
func NewWriter(buf []byte) *Writer {
	w := &Writer{buf: bytes.NewBuffer(buf[:0])}
	w.zip = zip.NewWriter(w.buf)
	w.begin("blocks", zip.Store)
	w.offset = int64(w.buf.Len())
	return w
}

func (w *Writer) begin(name string, method uint16) {
	const firstZipDate = 1<<5 | 1 // 1980-01-01
	entry, err := w.zip.CreateHeader(&zip.FileHeader{
		Name: name, Method: method, ModifiedDate: firstZipDate, //nolint:staticcheck // The other form of the date adds a field.
	})
	w.entry, w.err = entry, errors.Join(w.err, err, w.zip.Flush())
}

func (w *Writer) write(data []byte) {
	if w.err == nil {
		_, w.err = w.entry.Write(data)
	}
}

// Add appends a block's stored bytes. It ignores the block's offset.
func (w *Writer) Add(block Extent, stored []byte) {
	block.Offset = w.offset
	w.blocks, w.offset = append(w.blocks, block), w.offset+int64(len(stored))
	w.write(stored)
}

// Finish returns the pack and the place of each block in it.
func (w *Writer) Finish() ([]byte, []Extent, error) {
	var index []byte
	for _, b := range w.blocks {
		index = fmt.Appendf(index, "%s %d %s %d %d\n", b.Hash, b.Length, cmp.Or(b.Codec, "raw"), b.Size(), b.CRC)
	}
	w.begin("index", zip.Deflate)
	w.write(index)
	if err := cmp.Or(w.err, w.zip.Close()); err != nil {
		return nil, nil, fmt.Errorf("pack: %w", err)
	}
	return w.buf.Bytes(), w.blocks, nil
}
