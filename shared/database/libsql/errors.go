package libsql

import (
	"database/sql/driver"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"tidemark/shared/database"
	"tidemark/shared/database/internal/driverutil"
)

// ErrNoDatabase means that the server has no database of the name that the URL
// or the namespace gives. Nothing was applied.
var ErrNoDatabase = errors.New("the server has no such database; check the URL, and that the database has been created")

// classify sorts a failure by what the caller may safely do next. Whatever is
// not known to have left the database alone counts as uncertain.
func classify(err error, call *exchange, reusedStream bool) error {
	switch {
	case call.dialFailed, call.expired, errors.Is(err, driver.ErrBadConn), call.status == http.StatusTooManyRequests:
		return driverutil.Retry{Err: err}
	case !call.sent:
		return fmt.Errorf("libsql: %w", err)
	case call.status == http.StatusUnauthorized, call.status == http.StatusForbidden:
		return fmt.Errorf("the database refused its token; check that it is set and current: %w", err)
	case call.status == http.StatusNotFound && !reusedStream:
		return fmt.Errorf("%w: %w", ErrNoDatabase, err)
	case call.status == http.StatusBadRequest && reusedStream:
		// The server has restarted since the stream was opened.
		return driverutil.Retry{Err: err}
	case call.status >= 400 && call.status < 500 && call.status != http.StatusRequestTimeout:
		return fmt.Errorf("libsql: %w", err)
	case call.status != http.StatusOK:
	case mentions(err, "database is locked", "SQLITE_BUSY", "Transaction timed out", "cannot handle additional transactions"):
		return driverutil.Retry{Err: err}
	case isStepError(err), mentions(err, "could not be parsed", "too large", "Arguments do not match", "Operation was blocked"):
		return fmt.Errorf("libsql: %w", err)
	}
	return fmt.Errorf("%w: %w", database.ErrUncertain, err)
}

// isStepError reports whether SQLite itself refused one of the statements.
func isStepError(err error) bool {
	return mentions(err, "SQLite error", "SQL input error", "SQLite input error")
}

func mentions(err error, phrases ...string) bool {
	for _, phrase := range phrases {
		if strings.Contains(err.Error(), phrase) {
			return true
		}
	}
	return false
}
