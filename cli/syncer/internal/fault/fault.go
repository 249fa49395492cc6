// Package fault has the kinds of error that the stages of a sync share.
package fault

import (
	"errors"
	"fmt"
	"io/fs"

	"tidemark/cli/syncer/internal/disk"
)

var (
	// ErrUnsafe marks an error with which a safety check stopped the work.
	ErrUnsafe = errors.New("stopped")
	// ErrUsage marks an error in what the caller asked for.
	ErrUsage = errors.New("wrong usage")
	// ErrChanged means that a file was changed under the sync, which left it alone.
	ErrChanged = errors.New("it changed during the sync; the next sync will take it")
	// ErrInUse means that a program is working on a file, so that a change to it must wait.
	ErrInUse = errors.New("waiting: a program has it open for writing; the drive's change is taken once it is closed")
)

// kindError is a message that matches one of the errors above.
type kindError struct {
	kind    error
	message string
}

func (e kindError) Error() string { return e.message }
func (e kindError) Unwrap() error { return e.kind }

// Unsafef returns an error that matches [ErrUnsafe].
func Unsafef(format string, args ...any) error {
	return kindError{ErrUnsafe, fmt.Sprintf(format, args...)}
}

// OtherKey stops a sync with a drive that no longer has the key that the folder knows it by. An empty id
// stands for no encryption.
func OtherKey(driveName, known, found string) error {
	if found == "" {
		return Unsafef("drive %q was encrypted, and now the server says that it is not. Nothing was changed or sent. "+
			"Unless you have made it anew, do not trust this server. `tidemark sync --reset --drive NAME` moves to a new encrypted drive", driveName)
	}
	what := "is encrypted with another key than before"
	if known == "" {
		what = "was not encrypted, and now is"
	}
	return Unsafef("drive %q %s. Nothing was changed or sent. If you have made the drive anew, `tidemark sync --reset` joins it; "+
		"if not, do not trust this server", driveName, what)
}

// Usagef returns an error that matches [ErrUsage].
func Usagef(format string, args ...any) error {
	return kindError{ErrUsage, fmt.Sprintf(format, args...)}
}

// InUsef returns an error that matches [ErrInUse].
func InUsef(format string, args ...any) error {
	return kindError{ErrInUse, "waiting: " + fmt.Sprintf(format, args...)}
}

// ChangedIfGone treats a path that vanished since it was listed as a change to look at again.
func ChangedIfGone(err error) error {
	if disk.Gone(err) {
		return ErrChanged
	}
	return err
}

// Failure is a path that did not sync. It does not stop the others.
type Failure struct {
	Path string
	Err  error
}

// Reason is the error as the user reads it.
func (f Failure) Reason() string {
	// The path in such an error is often a temporary name, which would only confuse.
	if pathErr, ok := f.Err.(*fs.PathError); ok { //nolint:errorlint // A wrapped one has been given its context.
		return pathErr.Op + ": " + pathErr.Err.Error()
	}
	return f.Err.Error()
}
