package testkit

import (
	"context"
	"testing"

	"tidemark/internal/testkit/servers"
	"tidemark/internal/testkit/tursoapi"
	"tidemark/shared/database"
	"tidemark/shared/owners"
)

// OwnerFiles is the setting that gives each owner a SQLite file.
const OwnerFiles = "TIDEMARK_OWNER_DATABASES=files"

// SqldNamespaces starts a libSQL server for many databases, and returns the settings that give each owner one. They
// lack TIDEMARK_DB_URL, which is the process's URL or a proxy's.
func SqldNamespaces(t testing.TB) (*servers.Process, []string) {
	t.Helper()
	p, adminURL := sqldNamespaces(t)
	return p, []string{"TIDEMARK_OWNER_DATABASES=sqld", "TIDEMARK_SQLD_ADMIN_URL=" + adminURL, "TIDEMARK_SQLD_ADMIN_KEY=" + servers.SqldAdminKey}
}

func sqldNamespaces(t testing.TB) (p *servers.Process, adminURL string) {
	t.Helper()
	Tool(t, "sqld")
	p, adminURL, err := servers.StartSqldNamespaces(t.Context(), t.TempDir())
	Check(t, err)
	t.Cleanup(p.Kill)
	return p, adminURL
}

// TursoEnv starts a stand-in for Turso, and returns the settings that give each owner a database on it.
func TursoEnv(t testing.TB) []string {
	t.Helper()
	p, adminURL := sqldNamespaces(t)
	return tursoapi.Start(t, p.URL(), adminURL).Env
}

// EachOwnerHost runs test with the settings for owners' files beside a folder, and for sqld's namespaces beside an S3 server.
func EachOwnerHost(t *testing.T, test func(t *testing.T, env []string)) {
	t.Helper()
	t.Run("files", func(t *testing.T) { test(t, []string{OwnerFiles}) })
	t.Run("sqld", func(t *testing.T) {
		p, env := SqldNamespaces(t)
		test(t, append(append(env, "TIDEMARK_DB_URL="+p.URL()), servers.S3Env(S3Server(t).URL())...))
	})
}

// OwnersDB returns the database that has an owner's rows, given the one that routes. Its writes make no visit due.
func OwnersDB(routed database.DB, owner string) database.DB { return ownersDB{routed, owner} }

type ownersDB struct {
	database.DB
	owner string
}

func (o ownersDB) Batch(ctx context.Context, statements ...database.Statement) ([]database.Rows, error) {
	return o.DB.Batch(owners.ForUpkeep(ctx, o.owner), statements...)
}

func (o ownersDB) Read(ctx context.Context, statements ...database.Statement) ([]database.Rows, error) {
	return o.DB.Read(owners.ForUpkeep(ctx, o.owner), statements...)
}
