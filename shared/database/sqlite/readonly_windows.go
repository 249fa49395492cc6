package sqlite

import (
	"errors"
	"os"
)

// On Windows a read-only database is left to SQLite.
const supportsReadOnly = false

func lockShared(*os.File) error { return errors.ErrUnsupported }

func refusesNewFiles(string) bool { return false }

func isRefusal(error) bool { return false }
