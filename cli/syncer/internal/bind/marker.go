package bind

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/state"
)

// Marker is the file that ties a folder to its baseline.
type Marker struct {
	Format int    `json:"format"`
	ID     string `json:"id"`
	Drive  string `json:"drive"`
	// Generation rises with each sync that changes something. An old copy of the folder has the right
	// id, and only this shows that its missing files were not deleted.
	Generation int64 `json:"generation"`

	ctime int64
}

func readMarker(root *disk.Root) (Marker, error) {
	var m Marker
	data, err := root.ReadFile(ignore.MarkerName, 4096)
	if err != nil {
		return m, err
	}
	if err := json.Unmarshal(data, &m); err != nil || m.Format != 1 {
		return Marker{}, errors.New("it is damaged, or from a newer Tidemark")
	}
	st, err := root.Lstat(ignore.MarkerName)
	m.ctime = st.Ctime
	return m, err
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
func writeMarker(root *disk.Root, b state.Binding) (state.Binding, error) {
	data, err := json.Marshal(Marker{Format: 1, ID: b.MarkerID, Drive: b.Drive.Name, Generation: b.Generation})
	if err != nil {
		return b, err
	}
	temp := ignore.TempName(ignore.MarkerName)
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
	if err := root.Replace(temp, ignore.MarkerName); err != nil {
		return b, err
	}
	st, err := root.Lstat(ignore.MarkerName)
	b.MarkerCtime = st.Ctime
	return b, errors.Join(err, root.Flush(nil, []string{""}))
}

// Advance raises the marker's generation, and returns the binding to save. It reports false if the
// marker cannot be written, as on a full disk: the old one is still valid then.
func Advance(root *disk.Root, b state.Binding) (state.Binding, bool) {
	b.Generation++
	b, err := writeMarker(root, b)
	return b, err == nil
}

// checkMarker stops a sync of anything but the folder that the baseline describes.
func checkMarker(root *disk.Root, b state.Binding) (Marker, error) {
	m, err := readMarker(root)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return m, wrongFolder(b, "has no "+ignore.MarkerName+", so it may be unmounted or replaced")
	case err != nil:
		return m, wrongFolder(b, fmt.Sprintf("has a %s that cannot be read (%v)", ignore.MarkerName, err))
	case m.ID != b.MarkerID:
		return m, wrongFolder(b, "has the "+ignore.MarkerName+" of another folder")
	case m.Generation < b.Generation:
		return m, wrongFolder(b, "has an out-of-date "+ignore.MarkerName+", so it is an older copy of the synced folder")
	}
	return m, nil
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
