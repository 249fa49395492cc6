package reliability

import (
	"archive/zip"
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"tidemark/internal/testkit"
)

var newOwnersFixture = flag.String("new-owners-fixture", "", "store this build's data as testdata/owners-NAME.zip")

// asOwner returns a device of an owner of a running server.
func asOwner(t *testing.T, operator *testkit.User, url, owner string) *testkit.User {
	return testkit.NewUser(t, url, "TIDEMARK_TOKEN="+strings.TrimSpace(operator.Run("token", "create", owner)))
}

// writeOwnersFixture stores an owner who was moved, and one who began with a database.
func writeOwnersFixture(t *testing.T, path string) {
	operator := testkit.NewUser(t)
	server, env := operator.Serve()
	for _, owner := range []string{"moved", "new"} {
		device := asOwner(t, operator, env[0], owner)
		for _, name := range []string{"note", "purged"} {
			testkit.Check(t, os.WriteFile(filepath.Join(device.Dir, name), []byte(owner+name), 0o600))
			device.Run("sync", ".", "--drive", "kept")
		}
		device.Run("purge", "purged", "--current", "--yes")
		device.Run("run", "job-of-"+owner, "--expect", "1d", "--", "true")
		operator.Env = append(operator.Env, testkit.OwnerFiles)
	}
	operator.Run("owner", "move", "moved")
	server.Kill()
	operator.Run("cleanup")
	operator.Run("vacuum")
	storeFolder(t, operator.Home, path)
}

func TestEveryStoredDeploymentOfOwnersOpensWhole(t *testing.T) {
	if *newOwnersFixture != "" {
		writeOwnersFixture(t, filepath.Join("testdata", "owners-"+*newOwnersFixture+".zip"))
	}
	fixtures, _ := filepath.Glob("testdata/owners-*.zip")
	if len(fixtures) == 0 {
		t.Fatal("there are no fixtures")
	}
	for _, fixture := range fixtures {
		archive := testkit.Must(zip.OpenReader(fixture))
		operator := testkit.NewUser(t)
		testkit.Check(t, os.CopyFS(operator.Home, archive))
		testkit.Check(t, archive.Close())
		operator.Run("cleanup")
		_, env := operator.Serve()
		for _, owner := range []string{"moved", "new"} {
			device := asOwner(t, operator, env[0], owner)
			device.Run("sync", ".", "--drive", "kept")
			testkit.Equal(t, fixture+": the files", filesIn(t, device.Dir), map[string]string{"note": owner + "note"})
			device.Run("check", "--read-data")
			if expected := device.Run("runs", "expected"); !strings.Contains(expected, "job-of-"+owner) {
				t.Errorf("%s: %s expects:\n%s", fixture, owner, expected)
			}
		}
	}
}
