package e2e

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/servers"
	"tidemark/shared/catalog"
	"tidemark/shared/drive"
)

const callList = "testdata/calls.txt"

func listedCalls() (calls []string) {
	for line := range strings.Lines(string(testkit.Must(os.ReadFile(callList)))) {
		if !strings.HasPrefix(line, "#") {
			calls = append(calls, strings.TrimSpace(line))
		}
	}
	return calls
}

// calls returns what the functions have asked of AWS, as sorted lines of the list.
func (d *deployment) calls() (lines []string) {
	for function, role := range d.Roles {
		for _, call := range role.Calls() {
			lines = append(lines, strings.TrimSpace(string(function)+" "+call.Action+" "+folderOf(call.Resource)))
		}
	}
	slices.Sort(lines)
	return slices.Compact(lines)
}

// folderOf cuts BUCKET/KEY after the key's first folder, which is as fine as grants are.
func folderOf(resource string) string {
	folders := strings.SplitAfter(resource, "/")
	folders = folders[:len(folders)-1]
	if len(folders) > 1 && folders[0] == servers.Bucket+"/" {
		folders[1] = "ID/"
	}
	return strings.Join(folders[:min(len(folders), 2)], "")
}

func (d *deployment) requireListedCalls() {
	listed := listedCalls()
	for _, call := range d.calls() {
		if !slices.Contains(listed, call) {
			d.t.Errorf("a new call: add %q to localdev/e2e/%s, so that its grant is checked", call, callList)
		}
	}
}

// stored returns the files of the objects in one of Tidemark's folders.
func (d *deployment) stored(folder string) []string {
	return testkit.Must(filepath.Glob(filepath.Join(d.dir, "s3", servers.Bucket, "*", folder, "*")))
}

// This takes the functions down every path that reaches the store, so that the list is whole.
func TestTheFunctionsMakeEveryListedCall(t *testing.T) {
	d := deployWithPolicy(t, "archive = true\n", "TIDEMARK_RUNS_ARCHIVE=export")
	ctx, u := t.Context(), d.user()
	cleanUp := func() {
		u.Run("cleanup", "--keep", "canvases=0s,task-runs=0s,versions=0s,dead-packs=0s,orphans=0s")
	}
	u.Run("doctor", "--deep")
	shared := d.litter()
	testkit.Must(d.client.PutOGPImage(ctx, shared, tile(t, 8)))
	testkit.Must(d.client.OGPImage(ctx, shared))
	d.expect(d.curl("DELETE /v1/canvases/"+shared, ""), 204, "")

	kept := strings.Repeat("kept ", 1000)
	for name, content := range map[string]string{"kept": kept, "secret": string(noise(1 << 16))} {
		testkit.Check(t, os.WriteFile(filepath.Join(u.Dir, name), []byte(content), 0o644))
	}
	u.Run("sync", ".", "--drive", "d")
	testkit.Must(d.Fire(ctx, catalog.Frequent))

	// A client without codecs gets URLs that need a key, which whoever is asked first makes.
	found := testkit.Must(d.client.Drive(ctx, drive.DriveRequest{Name: "d"}))
	hash := drive.BlockHash([]byte(kept))
	for request, body := range map[string]string{
		"POST /v1/blocks/locate": `{"hashes":["` + hash + `"]}`,
		"POST /v1/sync/plan": `{"drive_id":"` + found.ID + `","views":[{"path":"kept","remote":{"type":"file","hash":"` + hash + `"}},
			{"path":"copy","local":{"type":"file","hash":"` + hash + `"}}]}`,
	} {
		for _, key := range d.stored("url-keys") {
			testkit.Check(t, os.Remove(key))
		}
		for range 2 {
			d.expect(d.curl(request, body), 200, catalog.BlocksPlain.Path)
		}
	}

	testkit.Check(t, os.Remove(filepath.Join(u.Dir, "secret")))
	u.Run("sync", ".")
	u.Run("purge", "secret", "--yes")
	u.Run("check", "--read-data", "--repair")
	u.Run("cleanup", "--dry-run")
	cleanUp()

	// A lost pack is looked for among the others, and then sent again.
	for _, pack := range d.stored("packs") {
		testkit.Check(t, os.Remove(pack))
	}
	equal(t, "the exit code of a check that finds a loss", 1, u.Try("check", "--repair").Code)
	u.Run("sync", ".")
	cleanUp()
	for _, page := range []string{"/v1/cleanup/jobs", "/v1/cleanup/periods", "/v1/drives/usage", "/metrics"} {
		d.expect(d.curl("GET "+page, ""), 200, "")
	}
	equal(t, "the calls", listedCalls(), d.calls())
}
