package api

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"time"

	"tidemark/internal/secrethash"
	"tidemark/shared/database"
)

const (
	tokenPrefix = "tm_"
	// tokenCacheTime is how long a revoked token can still work on a warm server.
	tokenCacheTime = 30 * time.Second
	maxCached      = 10_000
	maxOwnerLength = 64
)

// Token describes a bearer token. The secret itself is never stored.
type Token struct {
	ID        string     `json:"id"`
	Owner     string     `json:"owner"`
	Admin     bool       `json:"admin"`
	CreatedAt time.Time  `json:"created_at"`
	RevokedAt *time.Time `json:"revoked_at"`
}

// Tokens issues, checks and revokes bearer tokens.
type Tokens struct {
	db  database.DB
	now func() time.Time
	// lookup may be nil.
	lookup OwnerLookup

	mu    sync.Mutex
	cache map[string]cachedToken
}

type cachedToken struct {
	principal Principal
	checkedAt time.Time
}

// NewTokens returns the tokens that db holds.
func NewTokens(db database.DB, now func() time.Time) *Tokens {
	return &Tokens{db: db, now: now, cache: map[string]cachedToken{}}
}

// OwnerLookup is something to read about a token's owner, in the round trip that checks the token.
type OwnerLookup interface {
	// Query is given the query for the owner's name.
	Query(owner database.Statement) database.Statement
	// Found is given the rows, if the token is good.
	Found(owner string, rows database.Rows)
}

// WithLookup returns the same tokens, checked together with a lookup.
func (t *Tokens) WithLookup(lookup OwnerLookup) *Tokens {
	with := NewTokens(t.db, t.now)
	with.lookup = lookup
	return with
}

// TokenID returns the public id of a secret.
func TokenID(secret string) string {
	return secrethash.Sum(strings.TrimSpace(secret))[:12]
}

// Create makes a token and returns its secret, which cannot be shown again.
func (t *Tokens) Create(ctx context.Context, p Principal) (string, error) {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._@+-"
	if p.Owner == "" || len(p.Owner) > maxOwnerLength || strings.Trim(p.Owner, allowed) != "" {
		return "", Invalid("owner", "use 1 to %d ASCII letters, digits and . _ @ + -", maxOwnerLength)
	}
	secret := tokenPrefix + strings.ToLower(rand.Text())
	_, err := database.Repeat(ctx, t.db, database.Stmt(`
		INSERT INTO token (hash, id, owner, admin, created_at) VALUES (?, ?, ?, ?, ?)
		ON CONFLICT (hash) DO NOTHING`, secrethash.Sum(secret), TokenID(secret), p.Owner, p.Admin, t.now().UnixMilli()))
	if err != nil {
		return "", fmt.Errorf("create token: %w", err)
	}
	return secret, nil
}

// List returns every token, oldest first.
func (t *Tokens) List(ctx context.Context) ([]Token, error) {
	rows, err := database.Query(ctx, t.db, database.Stmt("SELECT id, owner, admin, created_at, revoked_at FROM token ORDER BY created_at, id"))
	if err != nil {
		return nil, fmt.Errorf("list tokens: %w", err)
	}
	tokens := make([]Token, len(rows))
	for i, row := range rows {
		tokens[i] = Token{ID: row.Text(0), Owner: row.Text(1), Admin: row.Bool(2), CreatedAt: time.UnixMilli(row.Int(3)).UTC()}
		if !row.IsNull(4) {
			tokens[i].RevokedAt = new(time.UnixMilli(row.Int(4)).UTC())
		}
	}
	return tokens, nil
}

// Revoke ends the token that has the given id or secret.
func (t *Tokens) Revoke(ctx context.Context, idOrSecret string) error {
	idOrSecret = strings.ToValidUTF8(strings.TrimSpace(idOrSecret), "?")
	results, err := database.Repeat(ctx, t.db, database.Stmt(
		"UPDATE token SET revoked_at = coalesce(revoked_at, ?) WHERE id = ? OR hash = ? RETURNING hash",
		t.now().UnixMilli(), idOrSecret, secrethash.Sum(idOrSecret)))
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

// Verify returns who a secret stands for, or a 401 problem.
func (t *Tokens) Verify(ctx context.Context, secret string) (Principal, error) {
	secret = strings.TrimSpace(secret)
	if !strings.HasPrefix(secret, tokenPrefix) {
		return Principal{}, Errorf(http.StatusUnauthorized, CodeUnauthorized,
			"send a token as `Authorization: Bearer %s...`; `tidemark token create OWNER` makes one", tokenPrefix)
	}
	// The wall clock keeps running while a function is frozen; the monotonic one may not.
	hash, now := secrethash.Sum(secret), t.now().Round(0)
	t.mu.Lock()
	cached, ok := t.cache[hash]
	t.mu.Unlock()
	if ok && now.Sub(cached.checkedAt).Abs() < tokenCacheTime {
		return cached.principal, nil
	}
	p, err := t.find(ctx, hash)
	if err != nil {
		return Principal{}, err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.cache) >= maxCached {
		clear(t.cache)
	}
	t.cache[hash] = cachedToken{principal: p, checkedAt: now}
	return p, nil
}

func (t *Tokens) find(ctx context.Context, hash string) (Principal, error) {
	queries := []database.Statement{database.Stmt("SELECT owner, admin FROM token WHERE hash = ? AND revoked_at IS NULL", hash)}
	if t.lookup != nil {
		queries = append(queries, t.lookup.Query(database.Stmt("SELECT owner FROM token WHERE hash = ?", hash)))
	}
	results, err := t.db.Read(ctx, queries...)
	if err != nil {
		return Principal{}, fmt.Errorf("check token: %w", err)
	}
	if len(results[0]) == 0 {
		return Principal{}, Errorf(http.StatusUnauthorized, CodeUnauthorized, "the token is unknown or revoked; `tidemark token create OWNER` makes a new one")
	}
	p := Principal{Owner: results[0][0].Text(0), Admin: results[0][0].Bool(1)}
	if t.lookup != nil {
		t.lookup.Found(p.Owner, results[1])
	}
	return p, nil
}
