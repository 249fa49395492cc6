package synced

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"tidemark/internal/fsutil"
)

// The service is the one process that watches all folders. These locks let other commands work beside it.
// The system drops each when its process ends, so none can be left behind.
const (
	serviceLock = "service.lock"
	// servedEnding is locked while the service has a folder open, and wantedEnding while a command waits for
	// it to let go.
	servedEnding = ".served"
	wantedEnding = ".wanted"

	lockRetry = 50 * time.Millisecond
)

// ErrBusy means that another process is syncing the folder.
var ErrBusy = errors.New("already being synced by another tidemark")

func lock(ctx context.Context, path string) (release func(), err error) {
	if err := fsutil.Touch(path); err != nil {
		return nil, err
	}
	file := flock.New(path)
	if _, err := file.TryLockContext(ctx, lockRetry); err != nil {
		return nil, err
	}
	return func() { _ = file.Close() }, nil
}

// isLocked asks for a shared lock, so that two who ask do not see each other. It makes no file.
func isLocked(path string) bool {
	file := flock.New(path, flock.SetFlag(os.O_RDONLY))
	defer func() { _ = file.Close() }()
	free, err := file.TryRLock()
	return err == nil && !free
}

// BecomeService makes this process the service, until release.
func BecomeService(ctx context.Context, stateDir string) (release func(), err error) {
	if ServiceRuns(stateDir) {
		return nil, errors.New("another `tidemark sync --all --watch` is running already; `tidemark service status` shows how it is doing")
	}
	return lock(ctx, filepath.Join(stateDir, serviceLock))
}

// ServiceRuns reports whether some process is the service.
func ServiceRuns(stateDir string) bool { return isLocked(filepath.Join(stateDir, serviceLock)) }

// Serve marks the folder as open in the service, until release. The service must let go once it is [Place.Wanted].
func (p Place) Serve(ctx context.Context) (release func(), err error) {
	return lock(ctx, p.file(servedEnding))
}

// Served reports whether the service has the folder open.
func (p Place) Served() bool { return isLocked(p.file(servedEnding)) }

// Wanted reports whether a command is waiting in [Place.Reclaim].
func (p Place) Wanted() bool { return isLocked(p.file(wantedEnding)) }

// Reclaim waits for the service to close the folder, and keeps it away until release.
func (p Place) Reclaim(ctx context.Context) (release func(), err error) {
	stopWanting, err := lock(ctx, p.file(wantedEnding))
	if err != nil {
		return nil, err
	}
	giveBack, err := lock(ctx, p.file(servedEnding))
	if err != nil {
		stopWanting()
		return nil, err
	}
	return func() {
		giveBack()
		stopWanting()
	}, nil
}

// Forget ends the syncing of a folder. It changes nothing in the folder or the drive.
func (f Folder) Forget(ctx context.Context) error {
	release, err := f.Reclaim(ctx)
	if err != nil {
		return err
	}
	defer release()
	// A watch or a plain sync locks the place. Any sync locks the folder, for as long as it is at work.
	for _, dir := range []string{string(f.Place), f.Dir} {
		held := flock.New(dir, flock.SetFlag(os.O_RDONLY))
		defer func() { _ = held.Close() }()
		// One that is gone, or that cannot be locked, is locked by nobody else.
		if free, err := held.TryLock(); err == nil && !free {
			return fmt.Errorf("%s is %w: wait for it, or stop it", f.Name(), ErrBusy)
		}
	}
	return f.Remove()
}
