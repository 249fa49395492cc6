// Package bucket opens the S3 store that the settings describe.
package bucket

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"tidemark/shared/objects"
	"tidemark/shared/objects/s3"
)

// Config reads the store's settings. Those that are unset are left to the SDK.
func Config(getenv func(string) string) (s3.Config, error) {
	config := s3.Config{
		Bucket:          getenv("TIDEMARK_BUCKET"),
		Region:          getenv("TIDEMARK_S3_REGION"),
		Endpoint:        getenv("AWS_ENDPOINT_URL_S3"),
		PublicEndpoint:  getenv("TIDEMARK_S3_PUBLIC_ENDPOINT"),
		AccessKeyID:     getenv("TIDEMARK_S3_ACCESS_KEY_ID"),
		SecretAccessKey: getenv("TIDEMARK_S3_SECRET_ACCESS_KEY"),
	}
	if text := getenv("TIDEMARK_S3_PATH_STYLE"); text != "" {
		pathStyle, err := strconv.ParseBool(text)
		if err != nil {
			return s3.Config{}, errors.New("TIDEMARK_S3_PATH_STYLE has an unknown value; use true or false")
		}
		config.PathStyle = &pathStyle
	}
	return config, nil
}

// Open returns the part of the bucket that is under a deployment's prefix.
func Open(ctx context.Context, getenv func(string) string, prefix string) (objects.Store, error) {
	config, err := Config(getenv)
	if err != nil {
		return nil, err
	}
	if strings.HasSuffix(config.Bucket, "--x-s3") {
		return nil, errors.New("TIDEMARK_BUCKET names a directory bucket, which has neither MD5 checks nor ordered listings; use a general purpose one")
	}
	store, err := s3.Open(ctx, config)
	if err != nil {
		return nil, fmt.Errorf("TIDEMARK_BUCKET: %w", err)
	}
	return objects.WithPrefix(store, prefix), nil
}
