// Package advice attaches to an error the grant or setting that would cure it.
// The advice holds no secret and nothing of a user's, so an admin may be shown it
// where the error itself stays in the log.
package advice

import (
	"errors"
	"fmt"
)

type advised struct {
	error
	text string
}

func (a advised) Unwrap() error { return a.error }

// With returns err with advice. Its message stays as it is.
func With(err error, format string, args ...any) error {
	return advised{error: err, text: fmt.Sprintf(format, args...)}
}

// Of returns an error's advice, or "" if it has none.
func Of(err error) string {
	a, _ := errors.AsType[advised](err)
	return a.text
}
