package jobrun

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"path/filepath"

	"tidemark/internal/fsutil"
)

var (
	errOverlap = errors.New("skipped, since an earlier run of this name is still going")
	errNoLock  = errors.New("the command was not run, since --no-overlap cannot take its lock")
)

// lockName takes this machine's lock on a run's name, if the options ask for it.
// The system frees the lock of processes that die, so none is ever stale.
func lockName(config Config) (unlock func(), err error) {
	if !config.NoOverlap {
		return func() {}, nil
	}
	path, err := lockPath(config)
	if err == nil {
		unlock, err = lockFile(path)
	}
	if err != nil && !errors.Is(err, errOverlap) {
		err = fmt.Errorf("%w: %w", errNoLock, err)
	}
	return unlock, err
}

func lockPath(config Config) (string, error) {
	s, err := config.Environment()
	if err != nil {
		return "", err
	}
	path := filepath.Join(s.DataDir, "run-locks", fmt.Sprintf("%.16x", sha256.Sum256([]byte(config.Name))))
	return path, fsutil.Touch(path)
}
