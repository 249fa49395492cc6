package bind

import (
	"fmt"
	"path/filepath"

	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/state"
)

// One folder inside another with the same drive would copy the drive into itself, a level deeper on
// every sync.

// syncsWith reports whether the folder at an absolute path is synced on this machine with a drive.
func syncsWith(stateDir, dir, driveName string) bool {
	if !state.StoreOf(stateDir, dir).Exists() {
		return false
	}
	m, err := MarkerOf(dir)
	return err == nil && m.Drive == driveName
}

// checkNotInside refuses a first sync inside a folder that has the same drive.
func checkNotInside(stateDir, inner, driveName string) error {
	for dir := inner; dir != filepath.Dir(dir); {
		dir = filepath.Dir(dir)
		if syncsWith(stateDir, dir, driveName) {
			return fault.Usagef("%s is inside %s, which syncs with drive %q already: sync that folder, or name another drive with --drive",
				inner, dir, driveName)
		}
	}
	return nil
}

// CheckNested refuses a subfolder, at an absolute path, that syncs by itself with the same drive.
func CheckNested(stateDir, dir, driveName string) error {
	if syncsWith(stateDir, dir, driveName) {
		return fmt.Errorf("it syncs with the same drive as the folder that it is in: move it out, or list it in %s", ignore.FileName)
	}
	return nil
}
