package s3

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/retry"
	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"tidemark/internal/backoff"
	"tidemark/shared/objects"
)

func retryDelay(attempt int, _ error) (time.Duration, error) {
	return backoff.Delay(attempt, 25*time.Millisecond, 2*time.Second), nil
}

// isRetryable adds to the SDK's list: 429, a body damaged on its way there, and
// a 200 whose body cannot be read. Every call of this store can safely be repeated.
func isRetryable(err error) aws.Ternary {
	if status(err) == http.StatusTooManyRequests || status(err) == http.StatusOK ||
		code(err) == "BadDigest" || code(err) == "XAmzContentSHA256Mismatch" {
		return aws.TrueTernary
	}
	return aws.UnknownTernary
}

func status(err error) int {
	if e, ok := errors.AsType[*smithyhttp.ResponseError](err); ok {
		return e.HTTPStatusCode()
	}
	return 0
}

func code(err error) string {
	if e, ok := errors.AsType[smithy.APIError](err); ok {
		return e.ErrorCode()
	}
	return ""
}

// homeRegion returns the bucket's region if the request failed for going to another.
func homeRegion(err error) string {
	e, ok := errors.AsType[*smithyhttp.ResponseError](err)
	if !ok || (e.HTTPStatusCode() != http.StatusMovedPermanently && code(err) != "AuthorizationHeaderMalformed") {
		return ""
	}
	return e.Response.Header.Get("X-Amz-Bucket-Region")
}

// wrap maps the SDK's errors to the store's own. A missing bucket is a fault in
// the settings, and must not read as a missing object.
func (s *Store) wrap(action string, err error) error {
	_, exhausted := errors.AsType[*retry.MaxAttemptsError](err)
	switch {
	case err == nil:
		return nil
	case code(err) == "NoSuchBucket":
		return fmt.Errorf("%s: bucket %q %w; create it or correct its name", action, *s.bucket, objects.ErrNoBucket)
	case code(err) == "AccessDenied":
		return fmt.Errorf("%s: %w: %w", action, objects.ErrDenied, err)
	case homeRegion(err) != "":
		return fmt.Errorf("%s: bucket %q is in %s; set that as its region", action, *s.bucket, homeRegion(err))
	case code(err) == "NoSuchKey", code(err) == "NotFound":
		return fmt.Errorf("%s: %w", action, objects.ErrNotFound)
	case exhausted, errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("%s: %w: %w", action, objects.ErrUnavailable, err)
	}
	return fmt.Errorf("%s: %w", action, err)
}
