// Package ownership explains a failure that comes from state which belongs to another user.
package ownership

import (
	"errors"
	"io/fs"
	"strings"
)

type explained struct {
	error
	advice string
}

func (e explained) Error() string { return e.error.Error() + ". " + e.advice }
func (e explained) Unwrap() error { return e.error }

// Explain adds the way out to an error of access, if another user owns something at, in or
// on the way to the given places of state. It returns any other error as it is.
func Explain(err error, places ...string) error {
	if _, done := errors.AsType[explained](err); err == nil || done || !isDenial(err) {
		return err
	}
	if advice := advise(places); advice != "" {
		return explained{error: err, advice: advice}
	}
	return err
}

// isDenial goes by the words, since SQLite and the API pass on nothing else.
func isDenial(err error) bool {
	for _, words := range []string{fs.ErrPermission.Error(), "operation not permitted", "unable to open database file", "readonly database", "read-only here"} {
		if strings.Contains(err.Error(), words) {
			return true
		}
	}
	return false
}
