package bind

import (
	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/state"
)

// The marker lies at the top of the folder. In a git repository it lies inside .git, where git neither
// shows, commits nor cleans it.
const (
	gitDir    = ignore.GitName
	gitHead   = "HEAD"
	topMarker = ignore.MarkerName
	gitMarker = gitDir + "/" + ignore.MarkerName
)

// currentPlace returns the path at which the marker is to be read. A .git that cannot be searched may
// hold it, so then it does not count as missing.
func currentPlace(root *disk.Root) string {
	_, err := root.Lstat(gitMarker)
	if err == nil || (!disk.Gone(err) && !has(root, topMarker)) {
		return gitMarker
	}
	return topMarker
}

// properPlace returns the path at which the marker belongs. It stays on the folder's own disk, whose
// presence it proves.
func properPlace(root *disk.Root) string {
	st, err := root.Lstat(gitDir)
	if err == nil && st.IsDir() && !st.Mount && has(root, gitDir+"/"+gitHead) {
		return gitMarker
	}
	return topMarker
}

func has(root *disk.Root, path string) bool {
	_, err := root.Lstat(path)
	return err == nil
}

// placeMarker writes the marker of a folder that has no valid one.
func placeMarker(root *disk.Root, b state.Binding) (state.Binding, error) {
	if properPlace(root) == gitMarker {
		if placed, err := writeMarker(root, gitMarker, b); err == nil {
			return placed, nil
		}
	}
	placed, err := writeMarker(root, topMarker, b)
	if err != nil || !has(root, gitMarker) {
		return placed, err
	}
	return placed, removeMarker(root, gitMarker) // It would be read in place of the new one.
}

// Relocate moves the marker into .git when the folder has become a repository, and back when it has
// ceased to be one. b is the binding as it is stored. If the marker has moved, the result must be saved;
// if not, it is b. A marker that cannot be moved is still valid where it is.
//
// The new marker is a generation ahead and is on the disk before the old one goes. So a crash at any
// step leaves what a crash in [Advance] does, and the new ctime is not taken for that of a copy.
func Relocate(root *disk.Root, b state.Binding) (state.Binding, bool) {
	m, err := readMarker(root)
	if err != nil || m.ID != b.MarkerID {
		return b, false
	}
	ahead := m.Generation == b.Generation+1
	// Rewriting any other marker would hide from Verify that the folder may be a copy.
	if !m.isRecordedIn(b) && !ahead {
		return b, false
	}
	to := properPlace(root)
	if m.path == to {
		if ahead && to == gitMarker {
			removeIfRecorded(root, topMarker, b) // A move was cut short.
		}
		return b, false
	}
	next := b
	next.Generation++
	next, err = writeMarker(root, to, next)
	if err != nil {
		return b, false
	}
	_ = removeMarker(root, m.path) // What matters is which of the two is read now.
	if currentPlace(root) != to {
		return b, false
	}
	return next, true
}

// isRecorded reports whether the file at path is the very marker that b records, and no copy of it.
func isRecorded(root *disk.Root, path string, b state.Binding) bool {
	m, err := readMarkerAt(root, path)
	return err == nil && m.isRecordedIn(b)
}

func (m Marker) isRecordedIn(b state.Binding) bool {
	return m.ID == b.MarkerID && m.Generation == b.Generation && m.ctime == b.MarkerCtime
}

// removeIfRecorded removes a marker that has been superseded. A copy stays: git may be tracking it.
func removeIfRecorded(root *disk.Root, path string, b state.Binding) {
	if isRecorded(root, path, b) {
		_ = removeMarker(root, path) // Nothing reads it.
	}
}
