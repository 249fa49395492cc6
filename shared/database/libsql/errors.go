package libsql

import (
	"context"
	"crypto/tls"
	"database/sql/driver"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"tidemark/shared/database"
	"tidemark/shared/database/internal/driverutil"
)

// ErrNoDatabase means that the server has no database of the name that the URL
// or the namespace gives. Nothing was applied.
var ErrNoDatabase = errors.New("the server has no such database; check the URL, and that the database has been created")

// failure is what can be read from an error of the driver, which keeps little but text.
type failure struct {
	err error
	// message is the text without the driver's preamble and the status.
	message string
	// status is that of an answer other than 200, or else zero.
	status int
	// inStep says that the server ran the batch, and one of the statements failed.
	inStep bool
}

func readFailure(err error) failure {
	// The driver puts this before every error but those from inside the batch's result.
	message, ofRequest := strings.CutPrefix(err.Error(), "failed to execute SQL:\n")
	f := failure{err: err, message: message}
	if !ofRequest {
		f.inStep = !errors.Is(err, errMalformed) && !is[*json.UnmarshalTypeError](err) && !is[*strconv.NumError](err) &&
			!f.mentions("replication index", "unknown response type")
	} else if rest, ok := strings.CutPrefix(message, "error code "); ok {
		code, text, _ := strings.Cut(rest, ": ")
		f.status, _ = strconv.Atoi(code)
		f.message = text
	}
	return f
}

// rolledBack reports whether the rollback that the driver adds to a batch has
// run, which leaves the stream as good as after a success.
func (f failure) rolledBack() bool {
	return f.inStep && !f.mentions("Transaction timed out")
}

// mayHoldLock reports whether the stream can still be inside the transaction, as
// when the answer grew too large. An error status ends the stream, and without an
// answer there is no baton to reach it by.
func (f failure) mayHoldLock() bool {
	return f.status == 0 && !is[*url.Error](f.err) && !f.gaveUpWaiting()
}

func (f failure) gaveUpWaiting() bool {
	netErr, ok := errors.AsType[net.Error](f.err)
	return ok && netErr.Timeout() || errors.Is(f.err, context.Canceled)
}

// classify sorts a failure by what the caller may safely do next. Whatever is
// not known to have left the database alone counts as uncertain.
func (f failure) classify(mayHaveSent, hadBaton bool) error {
	switch {
	case errors.Is(f.err, driver.ErrBadConn):
		return f.retry()
	case f.status != 0:
		return f.classifyStatus(hadBaton)
	case !is[*url.Error](f.err):
		return f.classifyAnswer()
	case mayHaveSent:
		return f.uncertain()
	case is[*tls.CertificateVerificationError](f.err), errors.Is(f.err, http.ErrSchemeMismatch):
		return fmt.Errorf("no secure connection to the database; check its URL and certificate: %w", f.err)
	}
	return f.retry()
}

// classifyStatus follows Turso's "SQL over HTTP" protocol, where an error status
// does not in general mean that nothing ran.
func (f failure) classifyStatus(hadBaton bool) error {
	switch status := f.status; {
	case status == http.StatusTooManyRequests:
		return f.retry()
	case status == http.StatusUnauthorized, status == http.StatusBadRequest && f.mentions("JWT", "auth token"):
		return fmt.Errorf("the database refused its token; check that it is set, whole and current: %w", f.err)
	case status == http.StatusForbidden:
		return fmt.Errorf("the database refused access; check its token's rights, and that it is not blocked or over its quota: %w", f.err)
	case hadBaton && (status == http.StatusBadRequest || status == http.StatusNotFound || status == http.StatusGone):
		// The stream is gone, so the request had nowhere to run. A 404 leaves open what
		// became of earlier requests, but each of ours ends its own transaction, and no
		// baton is sent twice. Any other cause shows again on the new stream.
		return f.retry()
	case status == http.StatusGone, status == http.StatusNotFound && strings.HasPrefix(f.message, "stream "):
		// This request opened the stream, so it was lost while the request ran.
		return f.uncertain()
	case status == http.StatusNotFound:
		return fmt.Errorf("%w: %w", ErrNoDatabase, f.err)
	case status >= 400 && status < 500 && status != http.StatusRequestTimeout:
		return f.refused()
	}
	return f.uncertain()
}

// classifyAnswer sorts the errors inside a 200, and those of reading it.
func (f failure) classifyAnswer() error {
	switch {
	case f.mentions("disk I/O error"):
		// A commit can fail in this way after it has reached the log.
		return f.uncertain()
	case f.mentions("database is locked", "SQLITE_BUSY", "Database is busy", "Transaction timed out", "cannot handle additional transactions"):
		return f.retry()
	case f.mentions("Tursodb error", "Parse error") && f.mentions("not supported", "not yet supported", "experimental feature"):
		return fmt.Errorf("the database must be libSQL, and this one runs Turso's newer engine; create it without --tursodb: %w", f.err)
	case f.inStep, f.mentions("SQLite error", "SQL input error", "SQLite input error", "could not be parsed", "Response is too large",
		"Arguments do not match", "Operation was blocked"):
		return f.refused()
	}
	return f.uncertain()
}

func (f failure) retry() error     { return driverutil.Retry{Err: f.err} }
func (f failure) refused() error   { return fmt.Errorf("libsql: %w", f.err) }
func (f failure) uncertain() error { return fmt.Errorf("%w: %w", database.ErrUncertain, f.err) }

func (f failure) mentions(phrases ...string) bool {
	return slices.ContainsFunc(phrases, func(phrase string) bool { return strings.Contains(f.message, phrase) })
}

func is[E error](err error) bool {
	_, ok := errors.AsType[E](err)
	return ok
}
