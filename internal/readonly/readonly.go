// Package readonly is what the SQLite back end and its callers share about a database
// that this process may read but not write, as in a sandbox.
package readonly

import (
	"context"
	"errors"
)

// Err is in the error of each write to such a database. An empty batch gets it too,
// which is how to ask without writing.
var Err = errors.New("read-only here")

type provisionalKey struct{}

// Provisional marks writes that only prepare a read, and that the next process which
// can write will make again: a migration, or the delivery of a spool. A read-only
// database applies them to a copy in memory, and answers later reads from that.
// Any other database applies them as usual.
func Provisional(ctx context.Context) context.Context {
	return context.WithValue(ctx, provisionalKey{}, true)
}

// IsProvisional reports whether ctx comes from [Provisional].
func IsProvisional(ctx context.Context) bool { return ctx.Value(provisionalKey{}) != nil }

type notedKey struct{}

// Note tells code that has no access to the database that it is read-only.
func Note(ctx context.Context) context.Context { return context.WithValue(ctx, notedKey{}, true) }

// IsNoted reports whether ctx comes from [Note].
func IsNoted(ctx context.Context) bool { return ctx.Value(notedKey{}) != nil }
