package api

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"tidemark/internal/secrethash"
	"tidemark/shared/database"
)

const (
	maxOwnerLength = 64
	maxLabelLength = 100
	// nameRest is how long the name of a removed owner stays taken. It outlasts a cached token and its request.
	nameRest = time.Minute
)

var ownerRemoved = database.Guard{Table: "token_guard", Name: "owner_removed"}

// Token describes a bearer token. The secret itself is never stored.
type Token struct {
	ID         string     `json:"id"`
	Owner      string     `json:"owner"`
	Admin      bool       `json:"admin"`
	CreatedAt  time.Time  `json:"created_at"`
	RevokedAt  *time.Time `json:"revoked_at"`
	Label      string     `json:"label"`
	LastUsedAt *time.Time `json:"last_used_at" doc:"Up to an hour before the last request."`
}

// TokenRequest asks for a new token.
type TokenRequest struct {
	Owner string `json:"owner"`
	Admin bool   `json:"admin,omitempty"`
	Label string `json:"label,omitempty" doc:"What the token is for, such as a device's name."`
}

// NewToken is a token with its secret, which cannot be shown again.
type NewToken struct {
	Token
	Secret string `json:"token"`
}

// TokenPage is part of the list of tokens, in the order of their ids.
type TokenPage struct {
	Tokens []Token `json:"tokens"`
	Next   string  `json:"next,omitempty" doc:"Present if more may follow: send it as after."`
}

// IDOf returns a token's id, given that or its secret.
func IDOf(idOrSecret string) string {
	text := strings.ToValidUTF8(strings.TrimSpace(idOrSecret), "?")
	if strings.HasPrefix(text, tokenPrefix) {
		return TokenID(text)
	}
	return text
}

func (r TokenRequest) check() error {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._@+-"
	if r.Owner == "" || len(r.Owner) > maxOwnerLength || strings.Trim(r.Owner, allowed) != "" {
		return Invalid("owner", "use 1 to %d ASCII letters, digits and . _ @ + -", maxOwnerLength)
	}
	if !utf8.ValidString(r.Label) || utf8.RuneCountInString(r.Label) > maxLabelLength || strings.ContainsFunc(r.Label, unicode.IsControl) {
		return Invalid("label", "use one line of up to %d characters", maxLabelLength)
	}
	return nil
}

// insert can be repeated. The name of an owner who was removed goes to a new one, who has nothing.
func (r TokenRequest) insert(secret string, now time.Time) []database.Statement {
	return []database.Statement{
		database.Stmt("DELETE FROM owner_database WHERE owner = ? AND state = 'removed' AND abs(removed_at - ?) > ?", r.Owner, now.UnixMilli(), nameRest.Milliseconds()),
		ownerRemoved.Require("NOT EXISTS (SELECT 1 FROM owner_database WHERE owner = ? AND removed_at IS NOT NULL)", r.Owner),
		database.Stmt("INSERT INTO token (hash, id, owner, admin, created_at, label) VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT (hash) DO NOTHING",
			secrethash.Sum(secret), TokenID(secret), r.Owner, r.Admin, now.UnixMilli(), r.Label),
	}
}

func explainCreate(owner string, err error) error {
	if ownerRemoved.Failed(err) {
		return Errorf(http.StatusConflict, "owner_removed", "the owner %q is being removed; the name is free a minute after `tidemark owner remove %[1]s` has ended", owner)
	}
	return fmt.Errorf("create token: %w", err)
}

func newSecret() string { return tokenPrefix + strings.ToLower(rand.Text()) }

// Create makes a token with no label, and returns its secret.
func (t *Tokens) Create(ctx context.Context, p Principal) (string, error) {
	made, err := t.Issue(ctx, TokenRequest{Owner: p.Owner, Admin: p.Admin})
	return made.Secret, err
}

// Issue makes a token.
func (t *Tokens) Issue(ctx context.Context, req TokenRequest) (NewToken, error) {
	if err := req.check(); err != nil {
		return NewToken{}, err
	}
	secret, now := newSecret(), t.now().Truncate(time.Millisecond).UTC()
	if _, err := database.Repeat(ctx, t.db, req.insert(secret, now)...); err != nil {
		return NewToken{}, explainCreate(req.Owner, err)
	}
	return NewToken{Token: Token{ID: TokenID(secret), Owner: req.Owner, Admin: req.Admin, CreatedAt: now, Label: req.Label}, Secret: secret}, nil
}

// HasIssued reports whether a secret is of this database, revoked or not. It works on the schema of any release.
func (t *Tokens) HasIssued(ctx context.Context, secret string) (bool, error) {
	rows, err := database.Query(ctx, t.db, database.Stmt("SELECT 1 FROM token WHERE hash = ?", secrethash.Sum(strings.TrimSpace(secret))))
	return len(rows) > 0, err
}

// Lend stores a token for the time of one call. It is no admin's, and its owner has nothing. This works on the
// schema of any release.
func (t *Tokens) Lend(ctx context.Context, use func(secret string) error) error {
	const owner = "/lent"
	secret, now := newSecret(), t.now()
	_, err := database.Repeat(ctx, t.db,
		database.Stmt("DELETE FROM token WHERE owner = ? AND created_at < ?", owner, now.Add(-time.Minute).UnixMilli()), // left by one that was killed
		database.Stmt("INSERT OR IGNORE INTO token (hash, id, owner, admin, created_at) VALUES (?, ?, ?, 0, ?)", secrethash.Sum(secret), TokenID(secret), owner, now.UnixMilli()))
	if err != nil {
		return err
	}
	useErr := use(secret)
	_, err = database.Repeat(context.WithoutCancel(ctx), t.db, database.Stmt("DELETE FROM token WHERE id = ?", TokenID(secret)))
	return errors.Join(useErr, err)
}

// List returns every token, oldest first.
func (t *Tokens) List(ctx context.Context) ([]Token, error) {
	return t.read(ctx, database.Stmt("true ORDER BY created_at, id"))
}

func (t *Tokens) listAfter(ctx context.Context, after string) (TokenPage, error) {
	const limit = 2000
	tokens, err := t.read(ctx, database.Stmt("id > ? ORDER BY id LIMIT ?", after, limit))
	page := TokenPage{Tokens: tokens}
	if len(tokens) == limit {
		page.Next = tokens[limit-1].ID
	}
	return page, err
}

func (t *Tokens) read(ctx context.Context, where database.Statement) ([]Token, error) {
	rows, err := database.Query(ctx, t.db, database.Stmt("SELECT id, owner, admin, created_at, revoked_at, label, last_used_at FROM token WHERE ?", where))
	if err != nil {
		return nil, fmt.Errorf("list tokens: %w", err)
	}
	tokens := make([]Token, len(rows))
	for i, row := range rows {
		tokens[i] = Token{
			ID: row.Text(0), Owner: row.Text(1), Admin: row.Bool(2), CreatedAt: time.UnixMilli(row.Int(3)).UTC(),
			RevokedAt: timeOrNil(row, 4), Label: row.Text(5), LastUsedAt: timeOrNil(row, 6),
		}
	}
	return tokens, nil
}

func timeOrNil(row database.Row, column int) *time.Time {
	if row.IsNull(column) {
		return nil
	}
	return new(time.UnixMilli(row.Int(column)).UTC())
}

// Revoke ends the token that has the given id or secret.
func (t *Tokens) Revoke(ctx context.Context, idOrSecret string) error {
	results, err := database.Repeat(ctx, t.db, database.Stmt(
		"UPDATE token SET revoked_at = coalesce(revoked_at, ?) WHERE id = ? RETURNING hash", t.now().UnixMilli(), IDOf(idOrSecret)))
	if err != nil {
		return fmt.Errorf("revoke token: %w", err)
	}
	if len(results[0]) == 0 {
		return NotFound("there is no such token; `tidemark token list` shows their ids")
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.cache, results[0].First().Text(0))
	return nil
}
