package bucket

import (
	"strings"
	"testing"
)

func TestADirectoryBucketIsRefused(t *testing.T) {
	settings := map[string]string{"TIDEMARK_BUCKET": "fast--usw2-az1--x-s3"}
	if _, err := Open(t.Context(), func(name string) string { return settings[name] }, "id/"); err == nil || !strings.Contains(err.Error(), "general purpose") {
		t.Errorf("got %v", err)
	}
}
