package owners

import (
	"context"
	"fmt"
	"net/http"

	"tidemark/shared/api"
	"tidemark/shared/database"
)

// RemoveRequest asks for an owner to be deleted with all their data.
type RemoveRequest struct {
	Owner        string `json:"owner" minLength:"1" maxLength:"64"`
	DryRun       bool   `json:"dry_run,omitempty" doc:"Only count what would go."`
	AllowMissing bool   `json:"allow_missing,omitempty" doc:"Go on though the store has none of the deployment's objects."`
}

// Removal is how far the removal of an owner has come.
type Removal struct {
	Owner  string `json:"owner"`
	DryRun bool   `json:"dry_run"`
	// Had is nil if the owner's database does not answer, or an earlier request began the removal.
	Had        *Holdings `json:"had,omitempty"`
	OutOfReach []string  `json:"out_of_reach" doc:"Where copies may still be."`
	More       bool      `json:"more" doc:"The removal is unfinished: send the request again."`
	Waiting    string    `json:"waiting,omitempty" doc:"Why this request could do nothing."`
}

// errRemoved answers a token that a warm server has not yet found to be gone.
func errRemoved() error {
	return api.Errorf(http.StatusUnauthorized, api.CodeUnauthorized, "the token's owner has been removed")
}

// Drops reports whether an owner's database can be deleted.
func (d *Directory) Drops() bool { return d.config.Drop != nil }

// Drop deletes the database that an owner has or may have been given, once their removal has begun.
func (d *Directory) Drop(ctx context.Context, owner string) error {
	p, err := d.lookUp(ctx, owner)
	switch {
	case err != nil:
		return err
	case p.state != Removing:
		return fmt.Errorf("the owner %q is not being removed", owner)
	case d.config.Drop == nil && p.address != "":
		return ErrNoHost
	case d.config.Drop == nil:
		return nil
	case p.address != "":
		// A server that has the file open would go on using it without its name. This fails if the database is gone already.
		_ = d.pool.with(p, func(db database.DB) error {
			_, err := db.Batch(ctx, database.Stmt("UPDATE meta SET value = '' WHERE key = 'owner' AND value = ?", owner))
			return err
		})
	}
	rows, err := database.Query(ctx, d.config.DB, database.Stmt("SELECT value FROM meta WHERE key = 'deployment_id'"))
	if err != nil {
		return err
	}
	return d.config.Drop(ctx, databaseName(rows.First().Text(0), owner), p.address)
}
