package owners

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"strings"
	"time"

	"tidemark/internal/backoff"
	"tidemark/shared/api"
	"tidemark/shared/database"
)

// freezeWait is how long a write waits for a move, within a request's deadline.
const freezeWait = 15 * time.Second

// errFenced means that the deployment's database did not take a call, since its owner is leaving or has left.
var errFenced = errors.New("the owner is being moved")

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
		if p.state != Own && (time.Since(start) > freezeWait || backoff.Sleep(ctx, backoff.Delay(n, 20*time.Millisecond, time.Second)) != nil) {
			return nil, errMoving()
		}
	}
}

func errMoving() error {
	return api.Errorf(http.StatusServiceUnavailable, api.CodeUnavailable, "your data is being moved to another database; try again shortly, with the same Idempotency-Key")
}

// sendToShared looks at the map in the call's own transaction. Reads are fenced too: while a moved owner's rows are
// being deleted here, a listing of them would look as if files had been.
func (d *Directory) sendToShared(ctx context.Context, owner string, c call) ([]database.Rows, error) {
	check := database.Stmt("SELECT 1 FROM owner_database WHERE owner = ? AND state <> 'shared'", owner)
	if c.write {
		check = fence.Require("NOT EXISTS (SELECT 1 FROM owner_database WHERE owner = ? AND (state <> 'shared' OR frozen_until >= unixepoch()))", owner)
	}
	c.statements = append([]database.Statement{check}, c.statements...)
	switch results, err := c.sendTo(ctx, d.config.DB); {
	case fence.Failed(err), err == nil && len(results[0]) > 0:
		return nil, errFenced
	case err != nil:
		return nil, err
	default:
		return results[1:], nil
	}
}

func (d *Directory) sendToOwn(ctx context.Context, s *scope, p place, c call) (results []database.Rows, err error) {
	if c.write && !s.upkeep {
		if err := d.markActive(ctx, s.owner, p); err != nil {
			return nil, err
		}
	}
	err = d.pool.with(p.address, func(db database.DB) error {
		results, err = c.sendTo(ctx, db)
		return err
	})
	return results, explainLoss(s.owner, err)
}

// explainLoss adds the way out to the error of a database that is gone, empty or damaged.
func explainLoss(owner string, err error) error {
	if err == nil {
		return nil
	}
	isLost := errors.Is(err, fs.ErrNotExist)
	for _, sign := range []string{"no such database", "no such table", "is not a database", "is malformed"} {
		isLost = isLost || strings.Contains(err.Error(), sign)
	}
	if !isLost {
		return err
	}
	return fmt.Errorf("%w. If the database of %q is lost, restore it from a backup, or remove what is left of it and run `tidemark recover --owner %[2]s`", err, owner)
}
