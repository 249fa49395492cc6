package syncer

import "path/filepath"

// holdsPrivate reports whether renaming a folder would carry off Tidemark's own data.
func (f *Folder) holdsPrivate(dir string) bool {
	for own := range f.private {
		if below(own, dir) && exists(filepath.Join(f.config.Dir, own)) {
			return true
		}
	}
	return false
}

// syncsWith reports whether the folder at an absolute path is synced on this machine with a drive.
// One such folder inside another would copy the drive into itself, a level deeper on every sync.
func (f *Folder) syncsWith(dir, driveName string) bool {
	if !exists(statePath(f.config.StateDir, dir) + ".db") {
		return false
	}
	m, err := markerOf(dir)
	return err == nil && m.Drive == driveName
}

// checkNotNested refuses a first sync inside a folder that has the same drive.
func (f *Folder) checkNotNested(driveName string) error {
	for dir := f.config.Dir; dir != filepath.Dir(dir); {
		if dir = filepath.Dir(dir); f.syncsWith(dir, driveName) {
			return usagef("%s is inside %s, which syncs with drive %q already: sync that folder, or name another drive with --drive",
				f.config.Dir, dir, driveName)
		}
	}
	return nil
}
