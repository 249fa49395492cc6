package owners

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"slices"
	"strings"
	"time"

	"tidemark/internal/advice"
	"tidemark/internal/backoff"
	"tidemark/shared/api"
	"tidemark/shared/database"
)

// freezeWait is how long a write waits for a move, within a request's deadline.
const freezeWait = 15 * time.Second

// errFenced means that a database did not take a call, since it is not the place of the call's owner now.
var errFenced = errors.New("the owner's rows are not here")

var fence = database.Guard{Table: "owner_guard", Name: "elsewhere"}

// DB returns the database that routes each call by its context. Closing it closes the owners' and the deployment's.
func (d *Directory) DB() database.DB { return routedDB{d} }

type routedDB struct {
	*Directory
}

func (r routedDB) Close() error { return errors.Join(r.Directory.Close(), r.config.DB.Close()) }

func (r routedDB) Batch(ctx context.Context, statements ...database.Statement) ([]database.Rows, error) {
	return r.route(ctx, call{write: true, statements: statements})
}

func (r routedDB) Read(ctx context.Context, statements ...database.Statement) ([]database.Rows, error) {
	return r.route(ctx, call{statements: statements})
}

type call struct {
	write      bool
	statements []database.Statement
}

func (c call) sendTo(ctx context.Context, db database.DB) ([]database.Rows, error) {
	if c.write {
		return db.Batch(ctx, c.statements...)
	}
	return db.Read(ctx, c.statements...)
}

func (d *Directory) route(ctx context.Context, c call) ([]database.Rows, error) {
	s := scopeOf(ctx)
	if s == nil || s.owner == Local {
		return c.sendTo(ctx, d.config.DB)
	} else if s.owner == "" {
		return nil, errors.New("a folder of objects gives no access to a database")
	}
	for start, n := time.Now(), 0; ; n++ {
		p, err := d.find(ctx, s.owner)
		switch {
		case err != nil:
			return nil, err
		case p.state == Own && s.usedSharedObjects.Load():
			return nil, errMoving()
		case p.state == Own:
			return d.sendToOwn(ctx, s, p, c)
		}
		results, err := d.sendToShared(ctx, s.owner, c)
		if !errors.Is(err, errFenced) {
			return results, err
		}
		if p, err = d.lookUp(ctx, s.owner); err != nil {
			return nil, err
		}
		if p.state.IsRemoved() {
			return nil, errRemoved()
		}
		if p.state != Own && (time.Since(start) > freezeWait || backoff.Sleep(ctx, backoff.Delay(n, 20*time.Millisecond, time.Second)) != nil) {
			return nil, errMoving()
		}
	}
}

func errMoving() error {
	return api.Errorf(http.StatusServiceUnavailable, api.CodeUnavailable, "your data is being moved to another database; try again shortly, with the same Idempotency-Key")
}

// sendUnless refuses a call with errFenced if a query, in the call's own transaction, finds a row.
func (c call) sendUnless(ctx context.Context, db database.DB, query database.Statement) ([]database.Rows, error) {
	if c.write {
		query = database.Stmt("INSERT INTO "+fence.Table+" ("+fence.Name+") ?", query)
	}
	c.statements = append([]database.Statement{query}, c.statements...)
	switch results, err := c.sendTo(ctx, db); {
	case fence.Failed(err), err == nil && len(results[0]) > 0:
		return nil, errFenced
	case err != nil:
		return nil, err
	default:
		return results[1:], nil
	}
}

// sendToShared fences reads too: while a moved owner's rows are being deleted here, a listing of them would look as if
// files had been.
func (d *Directory) sendToShared(ctx context.Context, owner string, c call) ([]database.Rows, error) {
	gone := "state <> 'shared'"
	if c.write {
		gone = "(" + gone + " OR frozen_until >= unixepoch())"
	}
	return c.sendUnless(ctx, d.config.DB, database.Stmt("SELECT 1 FROM owner_database WHERE owner = ? AND "+gone, owner))
}

func (d *Directory) sendToOwn(ctx context.Context, s *scope, p place, c call) (results []database.Rows, err error) {
	if c.write && !s.upkeep {
		if err := d.markActive(ctx, s.owner, p); err != nil {
			return nil, err
		}
	}
	err = d.pool.with(p, func(db database.DB) error {
		results, err = c.sendUnless(ctx, db, isNotOf(s.owner))
		return err
	})
	if isLoss(err) {
		if now, lookErr := d.lookUp(ctx, s.owner); lookErr == nil && now.state.IsRemoved() {
			return nil, errRemoved()
		}
	}
	return results, explainLoss(s.owner, err)
}

// isNotOf finds a row unless the database was made for an owner. Any other, even an empty one, would take the owner's
// writes where nobody looks for them, and all of the owner's objects for orphans.
func isNotOf(owner string) database.Statement {
	return database.Stmt("SELECT 1 WHERE (SELECT value FROM meta WHERE key = 'owner') IS NOT ?", owner)
}

func errNotOf(owner string) error {
	const way = "put back the right file or backup, or start sqld with --enable-namespaces if it lacks that; " +
		"if the database is lost, remove the wrong one and run `tidemark recover --owner %[1]s`"
	return advice.With(fmt.Errorf("another database answers in the place of that of %[1]q; "+way, owner), way, owner)
}

// isLoss reports whether an error is that of a database that is gone, damaged or another.
func isLoss(err error) bool {
	signs := []string{"no such database", "no such table", "is not a database", "is malformed"}
	return errors.Is(err, errFenced) || errors.Is(err, fs.ErrNotExist) ||
		err != nil && slices.ContainsFunc(signs, func(sign string) bool { return strings.Contains(err.Error(), sign) })
}

// explainLoss adds the way out to such an error.
func explainLoss(owner string, err error) error {
	if !isLoss(err) {
		return err
	} else if errors.Is(err, errFenced) {
		return errNotOf(owner)
	}
	return fmt.Errorf("%w. If the database of %q is lost, restore it from a backup, or remove what is left of it and run `tidemark recover --owner %[2]s`", err, owner)
}
