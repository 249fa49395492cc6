// Package served finds out whether a server uses a certain database.
package served

import (
	"context"
	"errors"
	"time"

	"tidemark/shared/api"
	"tidemark/shared/client"
	"tidemark/shared/database"
)

// From reports whether a server knows a token that is in the database only for this call. Nothing else would tell
// the database from a copy of it, such as a restored backup. db is nil if there is none.
func From(ctx context.Context, db database.DB, server client.Config) (uses bool, err error) {
	ask := func(secret string) error {
		server.Token = secret
		c, err := client.New(server)
		if err != nil {
			return err
		}
		// Every release has this route, and refuses it to a token that it knows and that is no admin's.
		_, err = c.CleanupLock(ctx)
		if uses = api.HasCode(err, api.CodeForbidden); uses || api.HasCode(err, api.CodeUnauthorized) {
			return nil
		}
		return errors.Join(errors.New("the server does not say whether it uses this machine's database"), err)
	}
	if db == nil {
		err = ask("tm_none")
	} else {
		err = api.NewTokens(db, time.Now).Lend(ctx, ask)
	}
	return uses, err
}
