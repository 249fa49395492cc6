package owners

import (
	"context"
	"sync/atomic"
)

// scope is whom a context's calls are for. Without one they go to the deployment's database and objects.
type scope struct {
	owner string
	// upkeep marks a schedule's own calls, which make no further visit due.
	upkeep bool
	// folder, if set, is all that the scope has.
	folder string
	// usedSharedObjects keeps a request that has stored or signed something in the old place from going on in the
	// new one, after a move.
	usedSharedObjects atomic.Bool
}

type scopeKey struct{}

// scopeOf returns nil if there is none.
func scopeOf(ctx context.Context) *scope {
	s, _ := ctx.Value(scopeKey{}).(*scope)
	return s
}

// For returns a context whose calls reach one owner's database and objects. It serves one request.
func For(ctx context.Context, owner string) context.Context {
	return context.WithValue(ctx, scopeKey{}, &scope{owner: owner})
}

// routeScope is [For] as a router takes it.
type routeScope struct{}

func (routeScope) For(ctx context.Context, owner string) context.Context { return For(ctx, owner) }

// ForUpkeep is [For], for a cleanup or a check that then says itself when the next is due.
func ForUpkeep(ctx context.Context, owner string) context.Context {
	return context.WithValue(ctx, scopeKey{}, &scope{owner: owner, upkeep: true})
}

// ForDeployment returns a context whose calls reach the deployment's own database and objects.
func ForDeployment(ctx context.Context) context.Context {
	return context.WithValue(ctx, scopeKey{}, (*scope)(nil))
}

// Scope returns the owner whom a context is for, if any, and whether they have a database of their own.
func (d *Directory) Scope(ctx context.Context) (owner string, own bool, err error) {
	s := scopeOf(ctx)
	if s == nil || s.owner == "" {
		return "", false, nil
	}
	p, err := d.find(ctx, s.owner)
	return s.owner, p.state == Own, err
}
