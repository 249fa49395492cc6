package s3

import (
	"context"
	"maps"
	"net/http"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
)

// narrowSigner signs only the headers that S3 wants signed, and sends the others
// unsigned. The SDK would sign nearly all, but the front ends of Cloudflare and
// Google rewrite Accept-Encoding, and any proxy may drop a header that it does not
// know. The store would then refuse every request.
type narrowSigner struct {
	sdk.HTTPSignerV4
}

func (s narrowSigner) SignHTTP(ctx context.Context, credentials aws.Credentials, r *http.Request, payloadHash, service, region string, at time.Time, options ...func(*v4.SignerOptions)) error {
	all := r.Header.Clone()
	maps.DeleteFunc(r.Header, func(name string, _ []string) bool { return !mustSign(name) })
	err := s.HTTPSignerV4.SignHTTP(ctx, credentials, r, payloadHash, service, region, at, options...)
	maps.Copy(all, r.Header)
	r.Header = all
	return err
}

// mustSign leaves out Host and Content-Length, which the signer adds by itself.
func mustSign(header string) bool {
	header = strings.ToLower(header)
	return header == "content-md5" || header == "content-type" || strings.HasPrefix(header, "x-amz-")
}
