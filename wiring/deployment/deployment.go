// Package deployment reads what a database says about the deployment that it is.
package deployment

import (
	"context"
	"fmt"
	"time"

	"tidemark/migrations"
	"tidemark/shared/database"
)

// Info is a deployment's identity.
type Info struct {
	// Prefix starts every object key, and ends in a slash.
	Prefix    string
	CreatedAt time.Time
	// UsesBucket says that the objects have been kept in a bucket.
	UsesBucket bool
}

// Read returns the identity of a migrated database.
func Read(ctx context.Context, db database.DB) (Info, error) {
	rows, err := database.Query(ctx, db, selectInfo())
	if err != nil {
		return Info{}, fmt.Errorf("read deployment id: %w", err)
	}
	return infoOf(rows.First())
}

func selectInfo() database.Statement {
	return database.Stmt(`SELECT
		(SELECT value FROM meta WHERE key = 'deployment_id'),
		(SELECT value FROM meta WHERE key = 'created_at'),
		(SELECT value FROM meta WHERE key = 'uses_bucket'),
		(SELECT value FROM meta WHERE key = 'owner')`)
}

func infoOf(row database.Row) (Info, error) {
	if row.Text(0) == "" {
		return Info{}, fmt.Errorf("the meta table has lost its deployment_id; restore the database from a backup")
	} else if !row.IsNull(3) {
		return Info{}, fmt.Errorf("this is the database of the owner %q, and not the deployment's; correct TIDEMARK_DB_URL, or put back the right file", row.Text(3))
	}
	return Info{Prefix: row.Text(0) + "/", CreatedAt: time.UnixMilli(row.Int(1)), UsesBucket: row.Bool(2)}, nil
}

// SetUsesBucket notes where the objects are, so that a command started without
// the bucket's settings stops instead of taking them all for missing.
func SetUsesBucket(ctx context.Context, db database.DB, uses bool) error {
	if _, err := database.Repeat(ctx, db, database.Stmt("INSERT OR REPLACE INTO meta VALUES ('uses_bucket', ?)", uses)); err != nil {
		return fmt.Errorf("note the object store: %w", err)
	}
	return nil
}

// RequireCurrent refuses a database whose schema is neither this build's, nor a later one that is compatible.
func RequireCurrent(ctx context.Context, db database.DB) error {
	schema, err := database.Inspect(ctx, db, migrations.Files)
	if err == nil && len(schema.Pending) > 0 {
		return fmt.Errorf("the database is at schema version %d and lacks %s; upgrade its servers, or run `tidemark migrate`", schema.Version, schema.Pending[0].File)
	}
	return err
}

// Become returns the statement that gives a new database the identity of a lost one.
func Become(id string, usesBucket bool) database.Statement {
	return database.Stmt("INSERT OR REPLACE INTO meta VALUES ('deployment_id', ?), ('uses_bucket', ?)", id, usesBucket)
}
