package s3

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"hash"
	"io"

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
