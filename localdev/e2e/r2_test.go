package e2e

import (
	"flag"
	"os"
	"path/filepath"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/servers"
	"tidemark/shared/cleanup"
	"tidemark/shared/objects"
	"tidemark/shared/objects/s3"
)

var onR2 = flag.Bool("r2", false, "run the tests that need Miniflare")

func TestSyncAndCleanupOnR2(t *testing.T) {
	if !*onR2 {
		t.Skip("`make test-r2` runs this")
	}
	endpoint := testkit.R2(t)
	d := deploy(t, "AWS_ENDPOINT_URL_S3="+endpoint, "TIDEMARK_S3_REGION="+servers.R2Region)
	bucket := testkit.Must(s3.Open(t.Context(), s3.Config{
		Bucket: servers.Bucket, Endpoint: endpoint, Region: servers.R2Region, AccessKeyID: servers.AccessKey, SecretAccessKey: servers.SecretKey,
	}))
	storedMiB := func() (size int64) {
		for _, object := range testkit.Must(bucket.List(t.Context(), objects.ListParams{})).Objects {
			size += object.Size
		}
		return size >> 20
	}
	laptop, desktop := d.user(), d.user()
	laptop.Run("doctor", "--deep")

	want := map[string]string{"large.bin": string(noise(9 << 20)), "é?#%2F.txt": "odd name"}
	for name, content := range want {
		testkit.Check(t, os.WriteFile(filepath.Join(laptop.Dir, name), []byte(content), 0o644))
	}
	laptop.Run("sync", ".", "--drive", "work")
	desktop.Run("sync", ".", "--drive", "work")
	equal(t, "the download", want, readTree(t, desktop.Dir))
	equal(t, "MiB in R2", 9, storedMiB())

	testkit.Check(t, os.Remove(filepath.Join(laptop.Dir, "large.bin")))
	delete(want, "large.bin")
	laptop.Run("sync", ".")
	d.litter()
	record := decode[cleanup.Record](t, laptop.Run("cleanup", "--json", "--keep", "canvases=0s,task-runs=0s,versions=0s,dead-packs=0s"))
	equal(t, "deleted", []int64{1, 1, 1}, deleted(record))
	equal(t, "MiB in R2 after the cleanup", 0, storedMiB())

	laptop.Run("check", "--read-data")
	newcomer := d.user()
	newcomer.Run("sync", ".", "--drive", "work")
	equal(t, "a download after the cleanup", want, readTree(t, newcomer.Dir))
}
