// Package testkit gives tests real stores, a clock and the built command. It
// imports no domain; package apptest adds the composed app.
package testkit

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"tidemark/internal/testkit/servers"
	"tidemark/migrations"
	"tidemark/shared/database"
	"tidemark/shared/database/libsql"
	"tidemark/shared/database/sqlite"
	"tidemark/shared/objects"
	"tidemark/shared/objects/disk"
	"tidemark/shared/objects/s3"
)

// The SDK must never look for credentials beyond this machine.
func init() {
	_ = os.Setenv("AWS_EC2_METADATA_DISABLED", "true")
}

// Check fails the test at once if err is not nil.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Tool returns the path of a program. Without it the test is skipped, except in
// CI, where it fails.
func Tool(t testing.TB, name string) string {
	t.Helper()
	path, err := servers.Find(name)
	Installed(t, err)
	return path
}

// Installed is [Check], but outside CI it skips the test if a tool is missing.
func Installed(t testing.TB, err error) {
	t.Helper()
	if errors.Is(err, servers.ErrMissing) && os.Getenv("CI") == "" {
		t.Skip(err)
	}
	Check(t, err)
}

// Sqld starts a libSQL server for the length of the test.
func Sqld(t testing.TB) *servers.Process {
	t.Helper()
	Tool(t, "sqld")
	p, err := servers.StartSqld(t.Context(), t.TempDir())
	Check(t, err)
	t.Cleanup(p.Kill)
	return p
}

// S3Server starts an S3 server for the length of the test.
func S3Server(t testing.TB) *servers.Process {
	t.Helper()
	Tool(t, "versitygw")
	p, err := servers.StartS3(t.Context(), t.TempDir())
	Check(t, err)
	t.Cleanup(p.Kill)
	return p
}

// Gofakes3 starts the second S3 server for the length of the test.
func Gofakes3(t testing.TB) *servers.Process {
	t.Helper()
	p, err := servers.StartGofakes3(t.Context(), t.TempDir())
	Installed(t, err)
	t.Cleanup(p.Kill)
	return p
}

// R2 starts Cloudflare's emulator for the length of the test, and returns its endpoint.
func R2(t testing.TB) string {
	t.Helper()
	p, err := servers.StartMiniflare(t.Context(), t.TempDir())
	Check(t, err)
	t.Cleanup(p.Terminate)
	return p.URL() + servers.R2Path
}

// EmptySQLite opens a new file with no schema.
func EmptySQLite(t testing.TB) database.DB {
	t.Helper()
	db, err := sqlite.Open(sqlite.Config{Path: filepath.Join(t.TempDir(), "test.db")})
	Check(t, err)
	t.Cleanup(func() { Check(t, db.Close()) })
	return db
}

// LibSQL connects to a server.
func LibSQL(t testing.TB, url string) database.DB {
	t.Helper()
	db, err := libsql.Open(libsql.Config{URL: url})
	Check(t, err)
	t.Cleanup(func() { Check(t, db.Close()) })
	return db
}

// Migrated applies Tidemark's schema to db, and returns it.
func Migrated(t testing.TB, db database.DB) database.DB {
	t.Helper()
	_, err := database.Migrate(t.Context(), db, migrations.Files)
	Check(t, err)
	return db
}

// Bucket connects to an S3 server.
func Bucket(t testing.TB, url string) objects.Store {
	t.Helper()
	store, err := s3.Open(t.Context(), s3.Config{Bucket: servers.Bucket, Endpoint: url, AccessKeyID: servers.AccessKey, SecretAccessKey: servers.SecretKey})
	Check(t, err)
	return store
}

// Stores is a migrated database and an empty object store.
type Stores struct {
	DB      database.DB
	Objects objects.Store
}

// Embedded returns SQLite and a folder.
func Embedded(t testing.TB) Stores {
	t.Helper()
	return Stores{DB: Migrated(t, EmptySQLite(t)), Objects: disk.New(disk.Config{Dir: t.TempDir()})}
}

// Remote returns sqld and an S3 server.
func Remote(t testing.TB) Stores {
	t.Helper()
	return Stores{DB: Migrated(t, LibSQL(t, Sqld(t).URL())), Objects: Bucket(t, S3Server(t).URL())}
}

// EachDB runs test on a fresh migrated database of each kind.
func EachDB(t *testing.T, test func(*testing.T, database.DB)) {
	t.Helper()
	t.Run("sqlite", func(t *testing.T) { test(t, Migrated(t, EmptySQLite(t))) })
	t.Run("sqld", func(t *testing.T) { test(t, Migrated(t, LibSQL(t, Sqld(t).URL()))) })
}

// EachStores runs test on fresh [Embedded] and [Remote] stores.
func EachStores(t *testing.T, test func(*testing.T, Stores)) {
	t.Helper()
	t.Run("embedded", func(t *testing.T) { test(t, Embedded(t)) })
	t.Run("remote", func(t *testing.T) { test(t, Remote(t)) })
}

// Exec applies one statement and returns its rows.
func Exec(t testing.TB, db database.DB, sql string, args ...any) database.Rows {
	t.Helper()
	results, err := db.Batch(t.Context(), database.Stmt(sql, args...))
	Check(t, err)
	return results[0]
}

// Int returns the one number that a query yields.
func Int(t testing.TB, db database.DB, sql string, args ...any) int64 {
	t.Helper()
	rows, err := database.Query(t.Context(), db, database.Stmt(sql, args...))
	Check(t, err)
	return rows.First().Int(0)
}
