package s3

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"hash"
	"io"
	"strings"

	"tidemark/shared/objects"
)

// sumField is the metadata that holds an object's MD5. The ETag cannot serve: it
// is no MD5 under some kinds of encryption, and in some stores.
const sumField = "md5"

// download is the body of a Get. It fails instead of ending if a whole object
// does not have the sum that it was put with.
type download struct {
	body   io.ReadCloser
	cancel context.CancelFunc
	// sum is nil when there is nothing to check against.
	sum  hash.Hash
	want string
}

// keepTo makes the body the part that was asked for. Range is not signed, so a
// proxy can drop it unnoticed, and the answer is then the whole object.
func (d *download) keepTo(part objects.Range, contentRange string) error {
	if strings.HasPrefix(contentRange, fmt.Sprintf("bytes %d-", part.Offset)) {
		return nil
	} else if contentRange != "" {
		return fmt.Errorf("asked for the bytes from %d, and the store sent %.60q", part.Offset, contentRange)
	}
	if _, err := io.CopyN(io.Discard, d, part.Offset); err != nil {
		return fmt.Errorf("skip to byte %d: %w", part.Offset, err)
	}
	if part.Length > 0 {
		d.body = struct {
			io.Reader
			io.Closer
		}{io.LimitReader(d.body, part.Length), d.body}
	}
	return nil
}

func (d *download) Read(p []byte) (int, error) {
	n, err := d.body.Read(p)
	if d.sum != nil {
		d.sum.Write(p[:n])
		if errors.Is(err, io.EOF) && base64.StdEncoding.EncodeToString(d.sum.Sum(nil)) != d.want {
			err = errors.New("the object does not match its checksum")
		}
	}
	if err != nil && !errors.Is(err, io.EOF) {
		err = fmt.Errorf("%w: %w", objects.ErrUnavailable, err)
	}
	return n, err
}

func (d *download) Close() error {
	defer d.cancel()
	return d.body.Close()
}
