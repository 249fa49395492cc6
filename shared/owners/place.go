package owners

import (
	"context"
	"fmt"

	"tidemark/migrations"
	"tidemark/shared/database"
)

// State says which database has an owner's rows.
type State string

// The states of an owner.
const (
	Shared State = "shared"
	// Creating is a new owner whose database is not ready yet.
	Creating State = "creating"
	Own      State = "own"
	// Removing is an owner who is locked out, and whose data is being deleted. Removed follows it for a day.
	Removing State = "removing"
	Removed  State = "removed"
)

// IsRemoved reports whether a removal has begun or ended.
func (s State) IsRemoved() bool { return s == Removing || s == Removed }

// maxPlaces bounds the cache. A place that has left it comes back with the next check of a token.
const maxPlaces = 20_000

// place is an owner's row in the map. An address never changes. A shared owner's place may be out of date, which
// the fence finds out.
type place struct {
	// state is empty if the map has no row.
	state   State
	address string
	// number is never used twice, while a new owner of an old name gets the old address.
	number int64
	// schema is the version that the map has, or this build's once the database is known to suit it.
	schema      int64
	activeUntil int64
}

func selectPlace(owner database.Statement) database.Statement {
	return database.Stmt("SELECT state, address, schema_version, active_until, id FROM owner_database WHERE owner = (?)", owner)
}

func named(owner string) database.Statement { return database.Stmt("?", owner) }

func placeOf(rows database.Rows) place {
	row := rows.First()
	return place{state: State(row.Text(0)), address: row.Text(1), schema: row.Int(2), activeUntil: row.Int(3), number: row.Int(4)}
}

// tokenLookup has the check of a token find its owner's place too.
type tokenLookup struct {
	directory *Directory
}

func (tokenLookup) Query(owner database.Statement) database.Statement { return selectPlace(owner) }

func (l tokenLookup) Found(owner string, rows database.Rows) {
	l.directory.remember(owner, placeOf(rows))
}

func (d *Directory) remember(owner string, p place) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.places) >= maxPlaces {
		clear(d.places)
	}
	d.places[owner] = p
}

func (d *Directory) recall(owner string) (p place, known bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	p, known = d.places[owner]
	return p, known
}

func (d *Directory) lookUp(ctx context.Context, owner string) (place, error) {
	rows, err := database.Query(ctx, d.config.DB, selectPlace(named(owner)))
	if err != nil {
		return place{}, fmt.Errorf("find the owner's database: %w", err)
	}
	d.remember(owner, placeOf(rows))
	return placeOf(rows), nil
}

// isReady reports whether calls can go to a place as it is.
func (d *Directory) isReady(p place) bool {
	return p.state == Shared || p.state == "" && !d.Creates() || p.state == Own && p.schema == migrations.Latest()
}

// find returns an owner's place, which it creates or migrates first if need be.
func (d *Directory) find(ctx context.Context, owner string) (place, error) {
	if owner == Local {
		return place{state: Shared}, nil
	}
	p, known := d.recall(owner)
	if known && d.isReady(p) {
		return p, nil
	}
	outcome := d.readying.DoChan(owner, func() (any, error) {
		// The callers that wait must not fail because the first one has gone.
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), readyTimeout)
		defer cancel()
		return d.makeReady(ctx, owner)
	})
	select {
	case <-ctx.Done():
		return place{}, fmt.Errorf("%w: the owner's database is not ready yet: %w", database.ErrUnavailable, ctx.Err())
	case result := <-outcome:
		p, _ = result.Val.(place)
		return p, result.Err
	}
}

// hasTwoCopies is true of an owner's row from when a move has a place to copy to until it has ended.
const hasTwoCopies = "(leftovers OR (state = 'shared' AND address <> ''))"

// MoveUnfinished reports whether a move has a second copy of some of an owner's data.
func (d *Directory) MoveUnfinished(ctx context.Context, owner string) (bool, error) {
	rows, err := database.Query(ctx, d.config.DB, database.Stmt("SELECT 1 FROM owner_database WHERE owner = ? AND "+hasTwoCopies, owner))
	return len(rows) > 0, err
}
