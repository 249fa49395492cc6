package s3

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/retry"
	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"tidemark/internal/advice"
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

// The IAM actions that the calls need.
const (
	grantList   = "s3:ListBucket"
	grantGet    = "s3:GetObject"
	grantPut    = "s3:PutObject"
	grantDelete = "s3:DeleteObject"
)

// deniedGrant returns the action that a denial names, which can be one of KMS, or
// else the one that the call needs.
func deniedGrant(err error, needed string) string {
	_, rest, _ := strings.Cut(err.Error(), "not authorized to perform: ")
	named, _, _ := strings.Cut(rest, " ")
	return cmp.Or(fmt.Sprintf("%.60s", named), needed)
}

// wrap maps the SDK's errors to the store's own. A missing bucket is a fault in
// the settings, and must not read as a missing object.
func (s *Store) wrap(action, grant string, err error) error {
	if err == nil {
		return nil
	}
	_, exhausted := errors.AsType[*retry.MaxAttemptsError](err)
	failed := fmt.Errorf("%s: %w", action, err)
	switch code := code(err); {
	case code == "NoSuchBucket", code == "InvalidBucketName":
		return advice.With(fmt.Errorf("%s: bucket %q %w; create it or correct its name", action, *s.bucket, objects.ErrNoBucket),
			"the bucket in TIDEMARK_BUCKET does not exist")
	// The SDK calls a 403 with no body Forbidden.
	case code == "AccessDenied", code == "Forbidden":
		grant = deniedGrant(err, grant)
		return advice.With(fmt.Errorf("%s: %w for %s: %w", action, objects.ErrDenied, grant, err),
			"the function's role, or the store's key, lacks %s", grant)
	case homeRegion(err) != "":
		return advice.With(fmt.Errorf("%s: bucket %q is in %s; set that as its region", action, *s.bucket, homeRegion(err)),
			"the bucket is in another region; set TIDEMARK_S3_REGION to %s", homeRegion(err))
	case code == "NoSuchKey", code == "NotFound":
		return fmt.Errorf("%s: %w", action, objects.ErrNotFound)
	case code == "InvalidAccessKeyId", code == "InvalidToken", code == "ExpiredToken", status(err) == http.StatusUnauthorized:
		return advice.With(failed, "the store does not know the credentials; check TIDEMARK_S3_ACCESS_KEY_ID, or wait a minute if the role or key is new")
	case code == "SignatureDoesNotMatch":
		return advice.With(failed, "the store refused the signature; check TIDEMARK_S3_SECRET_ACCESS_KEY, and that no proxy changes the Host header or the path")
	case code == "RequestTimeTooSkewed":
		return advice.With(failed, "the clock of the server or of the object store is off")
	case exhausted, errors.Is(err, context.DeadlineExceeded):
		return advice.With(fmt.Errorf("%s: %w: %w", action, objects.ErrUnavailable, err),
			"check that the server can reach the store at AWS_ENDPOINT_URL_S3")
	}
	return failed
}
