package e2e

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/shared/catalog"
	"tidemark/shared/database"
)

// policyDeployment has a policy on a database and a bucket of an application's own.
type policyDeployment struct {
	*deployment
	appDB database.DB
	// exports is the folder that has the application's objects.
	exports string
}

// deployWithPolicy gives the application one expired row and one fresh, each with an
// object. more is added to the policy.
func deployWithPolicy(t *testing.T, more string, settings ...string) policyDeployment {
	built(t)
	server := testkit.Sqld(t)
	db := testkit.LibSQL(t, server.URL())
	testkit.Exec(t, db, "CREATE TABLE exports (id INTEGER PRIMARY KEY, at INTEGER, s3_key TEXT)")
	testkit.Exec(t, db, "INSERT INTO exports VALUES (1, ?, 'exports/old'), (2, ?, 'exports/new')", time.Now().AddDate(0, 0, -31).Unix(), time.Now().Unix())
	file := filepath.Join(t.TempDir(), "policies.toml")
	testkit.Check(t, os.WriteFile(file, []byte(`database = "`+server.URL()+`"
[[policy]]
name = "old-exports"
table = "exports"
time_column = "at"
time_format = "unix"
keep = "30d"
object_column = "s3_key"
bucket = "uploads"
prefix = "exports/"
`+more), 0o644))
	d := deploy(t, append(settings, "TIDEMARK_POLICIES="+file, "TIDEMARK_POLICY_DB_TOKEN_PARAMETER=/tidemark/local/db-token")...)
	folder := filepath.Join(d.dir, "s3", "uploads", "exports")
	testkit.Check(t, os.MkdirAll(folder, 0o700))
	for _, name := range []string{"old", "new"} {
		testkit.Check(t, os.WriteFile(filepath.Join(folder, name), []byte(name), 0o600))
	}
	return policyDeployment{deployment: d, appDB: db, exports: folder}
}

func TestPoliciesRunOnSchedule(t *testing.T) {
	d := deployWithPolicy(t, "")
	_, err := d.Fire(t.Context(), catalog.Daily)
	testkit.Check(t, err)
	equal(t, "the sum of the ids left", 2, testkit.Int(t, d.appDB, "SELECT sum(id) FROM exports"))
	equal(t, "objects left", map[string]string{"new": "new"}, readTree(t, d.exports))
	d.expect(d.curl("GET /v1/cleanup/jobs", ""), 200, `"old-exports"`)
}
