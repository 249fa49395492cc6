package api

import (
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base32"
	"net/http"
	"strings"

	"tidemark/shared/catalog"
	"tidemark/shared/database"
)

type tokenListInput struct {
	After string `query:"after" maxLength:"64" doc:"The next of the page before."`
}

type tokenRevokeInput struct {
	ID string `path:"id" maxLength:"64"`
}

// Routes serves the management of tokens.
func (t *Tokens) Routes(r *Router) {
	Handle(r, catalog.TokenCreate, func(ctx context.Context, in *Body[TokenRequest]) (*Body[NewToken], error) {
		return Reply(t.issueOnce(ctx, in.Body))
	})
	Handle(r, catalog.TokenList, func(ctx context.Context, in *tokenListInput) (*Body[TokenPage], error) {
		return Reply(t.listAfter(ctx, in.After))
	})
	Handle(r, catalog.TokenRevoke, func(ctx context.Context, in *tokenRevokeInput) (*struct{}, error) {
		return nil, t.Revoke(ctx, in.ID)
	})
}

// issueOnce gives a repeat of the request the same secret, without storing that. The secret follows from the admin's
// token and a salt, and the database has only the salt, for as long as it keeps the Idempotency-Key.
func (t *Tokens) issueOnce(ctx context.Context, req TokenRequest) (NewToken, error) {
	if err := req.check(); err != nil {
		return NewToken{}, err
	}
	c := *callOf(ctx)
	// Under the admin's own name, the key would count as their data in the deployment's database.
	c.principal.Owner = "/" + c.principal.Owner
	key, salt, now := cmp.Or(c.secret, rand.Text()), rand.Text(), t.now()
	outcome, err := Once(context.WithValue(ctx, callKey{}, &c), t.db, Write{
		Now: now, Statements: req.insert(deriveSecret(key, salt), now), Result: database.Stmt("SELECT ?", salt),
	})
	if err != nil {
		return NewToken{}, explainCreate(req.Owner, err)
	}
	secret := deriveSecret(key, outcome.Result.Text(0))
	made, err := t.read(ctx, database.Stmt("id = ?", TokenID(secret)))
	if err != nil {
		return NewToken{}, err
	} else if len(made) == 0 {
		return NewToken{}, Errorf(http.StatusUnprocessableEntity, CodeKeyReused, "this Idempotency-Key came with another admin token before, or its token is gone; use a new key")
	}
	return NewToken{Token: made[0], Secret: secret}, nil
}

func deriveSecret(key, salt string) string {
	const length = 26 // 130 bits, as in a random one
	mac := hmac.New(sha256.New, []byte(key))
	mac.Write([]byte(salt))
	return tokenPrefix + strings.ToLower(base32.StdEncoding.EncodeToString(mac.Sum(nil))[:length])
}
