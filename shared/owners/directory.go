// Package owners gives each owner a database of their own, and routes calls to it.
//
// The deployment's database keeps the tokens, the map of owners and the times at which their databases have
// work due. It also stays the database of the owners who were there first, until they are moved. The domains
// need to know none of this: [Directory.DB] and [Directory.Objects] go by the context that they are called with.
package owners

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"sync"
	"time"

	"golang.org/x/sync/singleflight"

	"tidemark/shared/api"
	"tidemark/shared/database"
)

// Local owns what is stored with no server. The shell opens the deployment's database for that owner's history,
// so it never gets another.
const Local = "local"

// Config sets up a [Directory].
type Config struct {
	// DB is the deployment's database.
	DB database.DB
	// Create makes a database of a name unless it exists, and returns its address. If it is nil, new owners share
	// the deployment's database, and those who have their own keep it.
	Create func(ctx context.Context, name string) (address string, err error)
	// Drop deletes the database of a name, if there is one. It fails if the address, which may be empty, is another
	// host's. It may be nil.
	Drop func(ctx context.Context, name, address string) error
	// Check returns what would keep Create from working, and makes nothing. It may be nil.
	Check func(ctx context.Context) error
	// Open opens the database at an address. It never makes one, and sends nothing.
	Open func(address string) (database.DB, error)
	// MaxOpen is how many owners' databases stay open between calls. Zero means 8, since each holds a stream,
	// and those of all functions count against the same limit of a server.
	MaxOpen int
	// Now is the clock. Nil means [time.Now].
	Now func() time.Time
}

// Directory knows where each owner's data is. It is safe for concurrent use.
type Directory struct {
	config Config
	pool   *pool
	// readying has one caller create or migrate an owner's database while the others wait.
	readying singleflight.Group

	mu     sync.Mutex
	places map[string]place
}

// New sends nothing.
func New(config Config) *Directory {
	if config.Now == nil {
		config.Now = time.Now
	}
	if config.MaxOpen == 0 {
		config.MaxOpen = 8
	}
	return &Directory{config: config, pool: newPool(config.Open, config.MaxOpen), places: map[string]place{}}
}

// Creates reports whether new owners get a database of their own.
func (d *Directory) Creates() bool { return d.config.Create != nil }

// Check returns an error if a new owner could not be given a database.
func (d *Directory) Check(ctx context.Context) error {
	if d.config.Check == nil {
		return nil
	}
	return d.config.Check(ctx)
}

// Route has a router serve each owner from their own database.
func (d *Directory) Route(config api.RouterConfig) api.RouterConfig {
	config.Tokens, config.Scope = config.Tokens.WithLookup(tokenLookup{d}), routeScope{}
	return config
}

// Close closes the owners' databases, and leaves the deployment's open.
func (d *Directory) Close() error { return d.pool.close() }

// Tag stands for an owner in the names of a database and of objects. It follows from the owner's name alone, so
// both are found again when the map has been lost.
func Tag(owner string) string {
	sum := sha256.Sum256([]byte(owner))
	return hex.EncodeToString(sum[:tagBytes])
}

const tagBytes = 10
