package libsql

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"math"
	"time"

	"tidemark/shared/database"
	"tidemark/shared/database/internal/driverutil"
)

const (
	// streamReuse is how long an idle stream is trusted. sqld drops one after 10 s.
	streamReuse = 5 * time.Second
	// endTimeout bounds the requests that only tidy up a stream.
	endTimeout = time.Second
)

// stream is one server-side connection. It is used without database/sql, whose
// pool would close and reopen it around every call.
type stream struct {
	conn queryConn
	// lastUsed is zero until the server has answered.
	lastUsed time.Time
}

type queryConn interface {
	driver.Conn
	driver.QueryerContext
}

func connect(ctx context.Context, connector driver.Connector) (*stream, error) {
	raw, err := connector.Connect(ctx)
	if err != nil {
		return nil, fmt.Errorf("connect: %w", err)
	}
	conn, ok := raw.(queryConn)
	if !ok {
		return nil, errors.New("the libSQL driver cannot cancel queries")
	}
	return &stream{conn: conn}, nil
}

// recent reads the wall clock, which keeps running while a function is frozen.
func (s *stream) recent() bool {
	return time.Now().Round(0).Sub(s.lastUsed) < streamReuse
}

// open reports whether the last answer came with a baton. The driver tells so
// only when the stream is used again, but before it encodes the request. So a
// query that JSON cannot encode asks it, and sends nothing.
func (s *stream) open() bool {
	_, err := s.query(context.Background(), "?", []driver.NamedValue{{Ordinal: 1, Value: math.NaN()}})
	return !errors.Is(err, driver.ErrBadConn)
}

// errMalformed is an answer that lacks what the protocol promises.
var errMalformed = errors.New("the answer is not in libSQL's form")

func (s *stream) transact(ctx context.Context, begin string, batch []driverutil.Bound, end string) ([]database.Rows, error) {
	sql, args := script(begin, batch, end)
	results, err := s.query(ctx, sql, args)
	if err != nil {
		return nil, err
	}
	// The last result is the commit's; without it nothing is known to be stored.
	if len(results) != len(batch)+2 {
		return nil, fmt.Errorf("%w: %d results for %d statements", errMalformed, len(results), len(batch)+2)
	}
	return results[1 : len(batch)+1], nil
}

// query returns the rows of each statement in sql.
func (s *stream) query(ctx context.Context, sql string, args []driver.NamedValue) (results []database.Rows, err error) {
	// The driver indexes into the answer without checking its shape.
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v", errMalformed, cause)
		}
	}()
	rows, err := s.conn.QueryContext(ctx, sql, args)
	if err != nil {
		return nil, err
	}
	defer func() { _ = rows.Close() }()
	sets, ok := rows.(driver.RowsNextResultSet)
	if !ok {
		return nil, fmt.Errorf("%w: it has a single result", errMalformed)
	}
	for {
		result, err := driverutil.Collect(sets)
		if err != nil {
			return nil, fmt.Errorf("%w: %w", errMalformed, err)
		}
		results = append(results, result)
		if !sets.HasNextResultSet() {
			return results, nil
		}
		if err := sets.NextResultSet(); err != nil {
			return nil, fmt.Errorf("%w: %w", errMalformed, err)
		}
	}
}

// rollBack frees the write lock before the caller hears of a failure. It is best
// effort: the server takes the lock back by itself after 5 s.
func (s *stream) rollBack(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), endTimeout)
	defer cancel()
	_, _ = s.query(ctx, "ROLLBACK", nil)
}

// close has the driver end the stream, which it does in the background.
func (s *stream) close() {
	if s.open() {
		_ = s.conn.Close()
		awaitStreamClose()
	}
}
