// Package s3 implements the object store on S3 and compatible services.
package s3

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/ratelimit"
	"github.com/aws/aws-sdk-go-v2/aws/retry"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	awsconfig "github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/credentials"
	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go/logging"

	"tidemark/shared/objects"
)

// Config names the bucket. What it leaves empty comes from the SDK's own
// variables and files.
type Config struct {
	Bucket string
	Region string

	// Endpoint is the URL of a store other than AWS's.
	Endpoint string
	// PublicEndpoint goes into signed URLs, where devices reach the store under
	// another name than the server does.
	PublicEndpoint string
	// PathStyle puts the bucket in the path instead of the host. Nil means yes
	// for a custom endpoint, and no for AWS.
	PathStyle *bool

	AccessKeyID     string
	SecretAccessKey string
}

// Store is one bucket.
type Store struct {
	bucket *string
	client *sdk.Client
	signer *sdk.PresignClient
}

var _ objects.Store = (*Store)(nil)

// Open loads the SDK's settings. It sends nothing.
func Open(ctx context.Context, config Config) (*Store, error) {
	if config.Bucket == "" {
		return nil, errors.New("open bucket: no name is set")
	}
	if (config.AccessKeyID == "") != (config.SecretAccessKey == "") {
		return nil, errors.New("open bucket: set both the access key id and the secret key, or neither")
	}
	options := []func(*awsconfig.LoadOptions) error{
		awsconfig.WithRegion(config.Region),
		awsconfig.WithHTTPClient(awshttp.NewBuildableClient().WithTransportOptions(func(t *http.Transport) {
			t.ResponseHeaderTimeout = 15 * time.Second
			t.MaxIdleConnsPerHost = 32
		})),
	}
	if config.AccessKeyID != "" {
		options = append(options, awsconfig.WithCredentialsProvider(
			credentials.NewStaticCredentialsProvider(config.AccessKeyID, config.SecretAccessKey, "")))
	}
	loaded, err := awsconfig.LoadDefaultConfig(ctx, options...)
	if err != nil {
		return nil, fmt.Errorf("open bucket: %w", err)
	}
	client := sdk.NewFromConfig(loaded, config.apply)
	signer := sdk.NewPresignClient(client, sdk.WithPresignClientFromClientOptions(func(o *sdk.Options) {
		if config.PublicEndpoint != "" {
			o.BaseEndpoint = &config.PublicEndpoint
		}
	}))
	return &Store{bucket: &config.Bucket, client: client, signer: signer}, nil
}

func (c Config) apply(o *sdk.Options) {
	o.Logger = logging.Nop{} // it would write to the command's stderr
	o.HTTPSignerV4 = narrowSigner{o.HTTPSignerV4}
	o.Region = cmp.Or(o.Region, "us-east-1")
	if c.Endpoint != "" {
		o.BaseEndpoint = &c.Endpoint
	}
	o.UsePathStyle = o.BaseEndpoint != nil
	if c.PathStyle != nil {
		o.UsePathStyle = *c.PathStyle
	}
	// The SDK's default CRC32 breaks several compatible stores.
	o.RequestChecksumCalculation = aws.RequestChecksumCalculationWhenRequired
	o.ResponseChecksumValidation = aws.ResponseChecksumValidationWhenRequired
	o.Retryer = retry.NewStandard(func(r *retry.StandardOptions) {
		r.MaxAttempts = 5
		r.Backoff = retry.BackoffDelayerFunc(retryDelay)
		// A quota would keep failing calls at once long after an outage ends.
		r.RateLimiter = ratelimit.None
		r.Retryables = append(r.Retryables, retry.IsErrorRetryableFunc(isRetryable))
	})
}
