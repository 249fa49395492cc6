package api

import "context"

// Principal is who a request acts for.
type Principal struct {
	Owner string `json:"owner"`
	Admin bool   `json:"admin"`
}

// call is the state of one request.
type call struct {
	id        string
	principal Principal
	// secret is the bearer token, if the request came with one.
	secret string
	// inProcess is set for a caller in this process, whose principal is given.
	inProcess bool
	// key is the Idempotency-Key, and fingerprint a hash of the request it came with.
	key, fingerprint string
	// failure is the internal error behind a 5xx.
	failure error
}

type callKey struct{}

func callOf(ctx context.Context) *call {
	if c, ok := ctx.Value(callKey{}).(*call); ok {
		return c
	}
	return &call{}
}

// WithPrincipal makes a context whose requests act for p, with no token. It is
// for callers inside the process; nothing from a network can set it.
func WithPrincipal(ctx context.Context, p Principal) context.Context {
	return context.WithValue(ctx, callKey{}, &call{principal: p, inProcess: true})
}

// Caller returns who the request acts for.
func Caller(ctx context.Context) Principal {
	return callOf(ctx).principal
}

// Owner returns the owner whose rows the request may touch.
func Owner(ctx context.Context) string {
	return Caller(ctx).Owner
}
