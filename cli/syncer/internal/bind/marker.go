package bind

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/state"
	"tidemark/cli/syncer/internal/tree"
)

// Marker is the file that ties a folder to its baseline.
type Marker struct {
	Format int    `json:"format"`
	ID     string `json:"id"`
	Drive  string `json:"drive"`
	// Generation rises with each sync that changes something. An old copy of the folder has the right
	// id, and only this shows that its missing files were not deleted.
	Generation int64 `json:"generation"`
	// Encrypted keeps the folder, and any copy of it, from going to a plain drive once its state is lost.
	Encrypted bool `json:"-"`

	// path is where in the folder it was read.
	path  string
	ctime int64
}

// encryptedPrefix comes before the name of an encrypted drive. No drive's name has a slash, so a release
// that knows nothing of encryption stops, and shows this, where it would make a plain drive.
const encryptedPrefix = "an encrypted folder: upgrade tidemark, since this one would send it readable/"

var errMergeConflict = errors.New("git has left a merge conflict in it")

func readMarker(root *disk.Root) (Marker, error) { return readMarkerAt(root, currentPlace(root)) }

// readMarkerAt gives the path even with an error, and the ctime if there is a file.
func readMarkerAt(root *disk.Root, path string) (Marker, error) {
	found := Marker{path: path}
	data, err := root.ReadFile(path, 4096)
	if err != nil {
		return found, err
	}
	st, err := root.Lstat(path)
	if err != nil {
		return found, err
	}
	found.ctime = st.Ctime
	if bytes.HasPrefix(data, []byte("<<<<<<<")) {
		return found, errMergeConflict
	}
	m := found
	if err := json.Unmarshal(data, &m); err != nil || m.Format != 1 {
		return found, errors.New("it is damaged, or from a newer Tidemark")
	}
	m.Drive, m.Encrypted = strings.CutPrefix(m.Drive, encryptedPrefix)
	return m, nil
}

// MarkerOf reads the marker of the folder at an absolute path.
func MarkerOf(dir string) (Marker, error) {
	root, err := disk.Open(dir)
	if err != nil {
		return Marker{}, err
	}
	defer root.Close()
	return readMarker(root)
}

// writeMarker writes the marker that b describes, and returns b with the marker's ctime.
func writeMarker(root *disk.Root, path string, b state.Binding) (state.Binding, error) {
	m := Marker{Format: 1, ID: b.MarkerID, Drive: b.Drive.Name, Generation: b.Generation}
	if b.Drive.KeyID != "" {
		m.Drive = encryptedPrefix + m.Drive
	}
	data, err := json.Marshal(m)
	if err != nil {
		return b, err
	}
	dir := tree.Dir(path)
	temp := tree.Join(dir, ignore.TempName(ignore.MarkerName))
	if err := root.Remove(temp); err != nil && !disk.Gone(err) {
		return b, err
	}
	file, err := root.Create(temp, 0o666)
	if err != nil {
		return b, err
	}
	if err := errors.Join(file.WriteAt(append(data, '\n'), 0), file.Close(), root.Flush([]string{temp}, nil)); err != nil {
		return b, errors.Join(err, root.Remove(temp))
	}
	if err := root.Replace(temp, path); err != nil {
		return b, err
	}
	st, err := root.Lstat(path)
	b.MarkerCtime = st.Ctime
	return b, errors.Join(err, root.Flush(nil, []string{dir}))
}

func removeMarker(root *disk.Root, path string) error {
	if err := root.Remove(path); err != nil {
		return err
	}
	return root.Flush(nil, []string{tree.Dir(path)})
}

// Advance raises the marker's generation, and returns the binding to save. It reports false if the
// marker cannot be written, as on a full disk: the old one is still valid then.
func Advance(root *disk.Root, b state.Binding) (state.Binding, bool) {
	b.Generation++
	b, err := writeMarker(root, currentPlace(root), b)
	return b, err == nil
}

// displacedError is a stop that also matches [fault.ErrChanged], since another [Bind] may repair the marker.
type displacedError struct{ stop error }

func (e displacedError) Error() string   { return e.stop.Error() }
func (e displacedError) Unwrap() []error { return []error{e.stop, fault.ErrChanged} }

// checkMarker stops a sync of anything but the folder that the baseline describes.
func checkMarker(root *disk.Root, b state.Binding) (Marker, error) {
	m, err := readMarker(root)
	stop := judgeMarker(m, err, b)
	if displaced(m, err, b) {
		return m, displacedError{stop}
	}
	return m, stop
}

// judgeMarker returns the stop, if any, for what readMarker returned.
func judgeMarker(m Marker, readErr error, b state.Binding) error {
	switch {
	case errors.Is(readErr, fs.ErrNotExist):
		return wrongFolder(b, "has no "+ignore.MarkerName+", so it may be unmounted or replaced")
	case readErr != nil:
		return wrongFolder(b, fmt.Sprintf("has a %s that cannot be read (%v)", m.path, readErr))
	case m.ID != b.MarkerID:
		return wrongFolder(b, "has the "+m.path+" of another folder")
	case m.Generation < b.Generation:
		return wrongFolder(b, "has an out-of-date "+m.path+", so it is an older copy of the synced folder")
	}
	return nil
}

// checkState stops a sync whose database is from a backup: against an old baseline, a file that was
// put back looks unchanged, and is deleted or reverted. A crash can leave the marker one ahead.
func checkState(m Marker, b state.Binding) error {
	if m.Generation > b.Generation+1 {
		return fault.Unsafef("%s has been synced since this machine's record of it was made, as when Tidemark's data comes from a backup. "+
			"Nothing was changed. Run `tidemark sync --reset` on it to merge it with drive %q, deleting nothing", b.Path, b.Drive.Name)
	}
	return nil
}

func wrongFolder(b state.Binding, why string) error {
	return fault.Unsafef("%s %s. Nothing was changed. Put the synced folder back, or run `tidemark sync --reset` on this one "+
		"to merge it with drive %q, deleting nothing", b.Path, why, b.Drive.Name)
}
