package s3

import (
	"context"
	"slices"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go/middleware"
	smithyhttp "github.com/aws/smithy-go/transport/http"
	"golang.org/x/sync/errgroup"

	"tidemark/shared/objects"
)

const (
	maxDeleteKeys = 1000
	// parallelDeletes is about S3's 3,500 deletes a second for one prefix.
	parallelDeletes = 4
)

// Delete implements [objects.Store].
func (s *Store) Delete(ctx context.Context, keys []string) ([]objects.Failure, error) {
	var failures []objects.Failure
	var ids []types.ObjectIdentifier
	for _, key := range keys {
		// XML would turn such a character into another, and so name another object.
		if key == "" || strings.ContainsFunc(key, notInXML) {
			failures = append(failures, objects.Failure{Key: key, Reason: "the key is empty or has a character that a bulk delete cannot carry"})
		} else {
			ids = append(ids, types.ObjectIdentifier{Key: &key})
		}
	}
	chunks := slices.Collect(slices.Chunk(ids, maxDeleteKeys))
	failed := make([][]objects.Failure, len(chunks))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelDeletes)
	for i, chunk := range chunks {
		group.Go(func() (err error) {
			failed[i], err = s.deleteChunk(ctx, chunk)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	return append(failures, slices.Concat(failed...)...), nil
}

func notInXML(r rune) bool {
	return r < ' ' && r != '\t' && r != '\n' && r != '\r' || r == 0xFFFE || r == 0xFFFF
}

// deleteChunk trusts only the keys that the reply names as gone: failures come
// inside a 200, and a reply that lost its body would look like no failures.
func (s *Store) deleteChunk(ctx context.Context, ids []types.ObjectIdentifier) ([]objects.Failure, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	output, err := s.client.DeleteObjects(ctx, &sdk.DeleteObjectsInput{Bucket: s.bucket, Delete: &types.Delete{Objects: ids}},
		sdk.WithAPIOptions(useContentMD5))
	if err != nil {
		return nil, s.wrap("delete objects", grantDelete, err)
	}
	gone := make(map[string]bool, len(ids))
	for _, deleted := range output.Deleted {
		gone[aws.ToString(deleted.Key)] = true
	}
	reasons := map[string]string{}
	for _, e := range output.Errors {
		gone[aws.ToString(e.Key)] = aws.ToString(e.Code) == "NoSuchKey"
		reasons[aws.ToString(e.Key)] = aws.ToString(e.Code) + ": " + aws.ToString(e.Message)
	}
	var failures []objects.Failure
	for _, id := range ids {
		if gone[*id.Key] {
			continue
		}
		reason, ok := reasons[*id.Key]
		if !ok {
			reason = "the store did not confirm the delete"
		}
		failures = append(failures, objects.Failure{Key: *id.Key, Reason: reason})
	}
	return failures, nil
}

// useContentMD5 swaps the CRC32 that the SDK adds to this call for the checksum
// that AWS accepts and older stores insist on.
func useContentMD5(stack *middleware.Stack) error {
	// An SDK that lacks one of these steps needs nothing removed.
	_, _ = stack.Initialize.Remove("AWSChecksum:SetupInputContext")
	_, _ = stack.Build.Remove("AWSChecksum:RequestMetricsTracking")
	_, _ = stack.Finalize.Remove("AWSChecksum:ComputeInputPayloadChecksum")
	_, _ = stack.Finalize.Remove("addInputChecksumTrailer")
	return smithyhttp.AddContentChecksumMiddleware(stack)
}
