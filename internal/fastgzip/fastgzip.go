// Package fastgzip compresses the bodies of requests and answers.
package fastgzip

import (
	"cmp"
	"io"
	"sync"

	"github.com/klauspost/compress/gzip"
)

// MinSize is the size under which compressing costs more than it saves.
const MinSize = 4 << 10

// writers holds a megabyte each.
var writers sync.Pool

// Write compresses data to w.
func Write(w io.Writer, data []byte) error {
	zip, ok := writers.Get().(*gzip.Writer)
	if !ok {
		zip, _ = gzip.NewWriterLevel(nil, gzip.BestSpeed) // The level is a valid one.
	}
	defer writers.Put(zip)
	zip.Reset(w)
	_, err := zip.Write(data)
	return cmp.Or(err, zip.Close())
}
