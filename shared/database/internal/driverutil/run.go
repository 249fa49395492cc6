package driverutil

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"time"

	"tidemark/internal/backoff"
	"tidemark/shared/database"
)

// Collect reads the current result set to its end.
func Collect(rows driver.Rows) (database.Rows, error) {
	var result database.Rows
	values := make([]driver.Value, len(rows.Columns()))
	for {
		if err := rows.Next(values); errors.Is(err, io.EOF) {
			return result, nil
		} else if err != nil {
			return nil, err
		}
		row := make(database.Row, len(values))
		for i, value := range values {
			switch v := value.(type) {
			case time.Time:
				// Both drivers parse the text of a column declared DATETIME.
				value = v.Format(time.RFC3339Nano)
			case []byte:
				if v == nil {
					value = []byte{}
				}
			}
			row[i] = value
		}
		result = append(result, row)
	}
}

// Retry marks an error after which the attempt should be made again.
type Retry struct {
	Err error
}

func (r Retry) Error() string { return r.Err.Error() }
func (r Retry) Unwrap() error { return r.Err }

// Run binds a batch and calls attempt until it returns something other than a
// [Retry], or the time is up.
func Run(ctx context.Context, timeout time.Duration, statements []database.Statement,
	attempt func(context.Context, []Bound) ([]database.Rows, error),
) ([]database.Rows, error) {
	batch, err := Bind(statements)
	if err != nil || len(batch) == 0 {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	for n := 0; ; n++ {
		results, err := attempt(ctx, batch)
		retry, ok := errors.AsType[Retry](err)
		if !ok {
			return results, err
		}
		if stop := backoff.Sleep(ctx, backoff.Delay(n, 4*time.Millisecond, 400*time.Millisecond)); stop != nil {
			return nil, fmt.Errorf("%w: %w (%w)", database.ErrUnavailable, retry.Err, stop)
		}
	}
}
