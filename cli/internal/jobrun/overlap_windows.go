package jobrun

import "github.com/gofrs/flock"

func lockFile(path string) (unlock func(), err error) {
	lock := flock.New(path)
	locked, err := lock.TryLock()
	if err != nil {
		return nil, err
	} else if !locked {
		return nil, errOverlap
	}
	return func() { _ = lock.Close() }, nil
}
