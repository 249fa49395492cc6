package libsql

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"slices"
	"time"

	"tidemark/shared/database"
	"tidemark/shared/database/internal/driverutil"
)

// streamReuse is how long an idle stream is trusted. The server drops one
// after 10 s.
const streamReuse = 5 * time.Second

// stream is one server-side connection. It is used without database/sql, whose
// pool would close and reopen it around every call.
type stream struct {
	conn     driver.QueryerContext
	lastUsed time.Time
}

func connect(ctx context.Context, connector driver.Connector) (*stream, error) {
	raw, err := connector.Connect(ctx)
	if err != nil {
		return nil, fmt.Errorf("connect: %w", err)
	}
	conn, ok := raw.(driver.QueryerContext)
	if !ok {
		return nil, errors.New("the libSQL driver cannot cancel queries")
	}
	return &stream{conn: conn}, nil
}

// alive reads the wall clock, which keeps running while a function is frozen.
func (s *stream) alive() bool {
	return time.Now().Round(0).Sub(s.lastUsed) < streamReuse
}

func (s *stream) transact(ctx context.Context, call *exchange, begin string, batch []driverutil.Bound, end string) (_ []database.Rows, err error) {
	// The driver indexes into the answer without checking its shape.
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the answer is not in libSQL's form: %v", cause)
		}
	}()
	var args []driver.NamedValue
	for _, statement := range batch {
		for _, arg := range statement.Args {
			args = append(args, driver.NamedValue{Ordinal: len(args) + 1, Value: arg.Value})
		}
	}
	call.statements = slices.Concat(standIns{{SQL: begin}}, batch, standIns{{SQL: end}})
	rows, err := s.conn.QueryContext(context.WithValue(ctx, exchangeKey{}, call), call.statements.script(), args)
	if err != nil {
		return nil, err
	}
	defer func() { _ = rows.Close() }()
	sets, ok := rows.(driver.RowsNextResultSet)
	if !ok {
		return nil, errors.New("the libSQL driver returned a single result")
	}
	results := make([]database.Rows, len(batch))
	for i := range results {
		if err := sets.NextResultSet(); err != nil {
			return nil, err
		}
		if results[i], err = driverutil.Collect(sets); err != nil {
			return nil, err
		}
		call.texts.putBack(results[i])
	}
	// The last result is the commit's; without it nothing is known to be stored.
	return results, sets.NextResultSet()
}

// close is best effort. The driver's own Close works in the background, where
// a short-lived process would cut it off.
func (s *stream) close() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_, _ = s.transact(ctx, &exchange{closeStream: true}, "BEGIN", nil, "ROLLBACK")
}
