package s3

import (
	"bytes"
	"cmp"
	"context"
	"crypto/md5"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	sdk "github.com/aws/aws-sdk-go-v2/service/s3"

	"tidemark/shared/objects"
)

// callTimeout bounds a call with its retries, and a download with its body.
const callTimeout = 2 * time.Minute

// Put implements [objects.Store].
func (s *Store) Put(ctx context.Context, key string, data []byte, contentType string) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	sum := md5Header(md5.Sum(data))
	_, err := s.client.PutObject(ctx, &sdk.PutObjectInput{
		Bucket:      s.bucket,
		Key:         &key,
		Body:        bytes.NewReader(data),
		ContentMD5:  sum,
		Metadata:    map[string]string{sumField: *sum},
		ContentType: aws.String(cmp.Or(contentType, "application/octet-stream")),
	})
	return s.wrap("put "+key, grantPut, err)
}

func md5Header(sum [md5.Size]byte) *string {
	return aws.String(base64.StdEncoding.EncodeToString(sum[:]))
}

// Get implements [objects.Store].
func (s *Store) Get(ctx context.Context, key string, part objects.Range) (io.ReadCloser, error) {
	input := &sdk.GetObjectInput{Bucket: s.bucket, Key: &key}
	if part != (objects.Range{}) {
		last := ""
		if part.Length > 0 {
			last = strconv.FormatInt(part.Offset+part.Length-1, 10)
		}
		input.Range = aws.String(fmt.Sprintf("bytes=%d-%s", part.Offset, last))
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	output, err := s.client.GetObject(ctx, input)
	if err != nil {
		cancel()
		return nil, s.wrap("read "+key, grantGet, err)
	}
	body := &download{body: output.Body, cancel: cancel}
	if part != (objects.Range{}) {
		if err := body.keepTo(part, aws.ToString(output.ContentRange)); err != nil {
			return nil, errors.Join(fmt.Errorf("read %s: %w", key, err), body.Close())
		}
	}
	if part == (objects.Range{}) && output.Metadata[sumField] != "" {
		body.sum, body.want = md5.New(), output.Metadata[sumField]
	}
	return body, nil
}

// Stat implements [objects.Store].
func (s *Store) Stat(ctx context.Context, key string) (objects.Info, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	output, err := s.client.HeadObject(ctx, &sdk.HeadObjectInput{Bucket: s.bucket, Key: &key})
	err = s.wrap("stat "+key, grantGet, err)
	if errors.Is(err, objects.ErrNotFound) || errors.Is(err, objects.ErrDenied) {
		// The answer to HEAD has no body. A 404 may mean the bucket, and a 403 may mean
		// a wrong key, or a missing object that these credentials may not list.
		if _, listErr := s.List(ctx, objects.ListParams{Prefix: key, Limit: 1}); listErr != nil {
			err = listErr
		}
	}
	if err != nil {
		return objects.Info{}, err
	}
	return objects.Info{Key: key, Size: aws.ToInt64(output.ContentLength), Modified: aws.ToTime(output.LastModified)}, nil
}

// List implements [objects.Store].
func (s *Store) List(ctx context.Context, params objects.ListParams) (objects.Page, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	input := &sdk.ListObjectsV2Input{
		Bucket:  s.bucket,
		Prefix:  &params.Prefix,
		MaxKeys: aws.Int32(int32(min(cmp.Or(params.Limit, objects.MaxPage), objects.MaxPage))),
	}
	if params.After != "" {
		input.StartAfter = &params.After
	}
	for {
		output, err := s.client.ListObjectsV2(ctx, input)
		if err != nil {
			return objects.Page{}, s.wrap("list objects", grantList, err)
		}
		page := objects.Page{More: aws.ToBool(output.IsTruncated)}
		for _, o := range output.Contents {
			page.Objects = append(page.Objects, objects.Info{Key: aws.ToString(o.Key), Size: aws.ToInt64(o.Size), Modified: aws.ToTime(o.LastModified)})
		}
		// A page of nothing but delete markers is empty and still truncated.
		if len(page.Objects) > 0 || !page.More {
			return page, nil
		}
		input.ContinuationToken = output.NextContinuationToken
	}
}

// SignPut implements [objects.Store].
func (s *Store) SignPut(ctx context.Context, upload objects.Upload, ttl time.Duration) (objects.SignedRequest, error) {
	input := &sdk.PutObjectInput{Bucket: s.bucket, Key: &upload.Key, ContentLength: &upload.Size, ContentMD5: md5Header(upload.MD5)}
	request, err := s.signer.PresignPutObject(ctx, input, sdk.WithPresignExpires(ttl))
	if err != nil {
		return objects.SignedRequest{}, s.wrap("sign upload", grantPut, err)
	}
	signed := objects.SignedRequest{Method: request.Method, URL: request.URL, Headers: map[string]string{}, ExpiresAt: expiry(ttl)}
	for name := range request.SignedHeader {
		// An HTTP client sets these two itself.
		if name != "Host" && name != "Content-Length" {
			signed.Headers[name] = request.SignedHeader.Get(name)
		}
	}
	return signed, nil
}

// SignGet implements [objects.Store].
func (s *Store) SignGet(ctx context.Context, key string, ttl time.Duration) (objects.SignedRequest, error) {
	request, err := s.signer.PresignGetObject(ctx, &sdk.GetObjectInput{Bucket: s.bucket, Key: &key}, sdk.WithPresignExpires(ttl))
	if err != nil {
		return objects.SignedRequest{}, s.wrap("sign download", grantGet, err)
	}
	return objects.SignedRequest{Method: request.Method, URL: request.URL, ExpiresAt: expiry(ttl)}, nil
}

func expiry(ttl time.Duration) time.Time {
	return time.Now().Add(ttl).Truncate(time.Second).UTC()
}
