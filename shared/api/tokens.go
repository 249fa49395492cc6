package api

import (
	"context"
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
	// A token's use is noted once in useNoteEvery. The request goes on without the note after useNoteTimeout.
	useNoteEvery   = time.Hour
	useNoteTimeout = 500 * time.Millisecond
)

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
	queries := []database.Statement{database.Stmt("SELECT owner, admin, last_used_at FROM token WHERE hash = ? AND revoked_at IS NULL", hash)}
	if t.lookup != nil {
		queries = append(queries, t.lookup.Query(database.Stmt("SELECT owner FROM token WHERE hash = ?", hash)))
	}
	results, err := t.db.Read(ctx, queries...)
	if err != nil {
		return Principal{}, fmt.Errorf("check token: %w", err)
	}
	if len(results[0]) == 0 {
		return Principal{}, Errorf(http.StatusUnauthorized, CodeUnauthorized, "the token is unknown or revoked; `tidemark token create OWNER` on the server makes a new one")
	}
	p := Principal{Owner: results[0][0].Text(0), Admin: results[0][0].Bool(1)}
	if t.lookup != nil {
		t.lookup.Found(p.Owner, results[1])
	}
	if t.now().Sub(time.UnixMilli(results[0][0].Int(2))).Abs() >= useNoteEvery {
		t.noteUse(ctx, hash)
	}
	return p, nil
}

// noteUse fails no request: a database that is busy or full may still serve it, and the next check tries again.
func (t *Tokens) noteUse(ctx context.Context, hash string) {
	ctx, cancel := context.WithTimeout(ctx, useNoteTimeout)
	defer cancel()
	_, _ = t.db.Batch(ctx, database.Stmt("UPDATE token SET last_used_at = ? WHERE hash = ?", t.now().UnixMilli(), hash))
}
