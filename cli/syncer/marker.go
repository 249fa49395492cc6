package syncer

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/state"
	"tidemark/shared/drive"
)

const (
	markerName = ".tidemark-root"
	ignoreName = ".tidemarkignore"

	tempPrefix = ".tidemark-"
	tempSuffix = ".part"
	tempDigits = 16
)

// tempName is where the new content of a name is gathered. It is always the same, so that a later
// run finds a download that was cut short.
func tempName(name string) string {
	return tempPrefix + drive.BlockHash([]byte(name))[:tempDigits] + tempSuffix
}

func isTemp(name string) bool {
	return len(name) == len(tempPrefix)+tempDigits+len(tempSuffix) && strings.HasPrefix(name, tempPrefix) &&
		strings.HasSuffix(name, tempSuffix) && strings.Trim(name[len(tempPrefix):][:tempDigits], "0123456789abcdef") == ""
}

// marker is the file that ties a folder to its baseline.
type marker struct {
	Format int    `json:"format"`
	ID     string `json:"id"`
	Drive  string `json:"drive"`
	// Generation rises with each sync that changes something. An old copy of the folder has the right
	// id, and only this shows that its missing files were not deleted.
	Generation int64 `json:"generation"`

	ctime int64
}

func readMarker(root *disk.Root) (marker, error) {
	var m marker
	data, err := root.ReadFile(markerName, 4096)
	if err != nil {
		return m, err
	}
	if err := json.Unmarshal(data, &m); err != nil || m.Format != 1 {
		return marker{}, errors.New("it is damaged, or from a newer Tidemark")
	}
	st, err := root.Lstat(markerName)
	m.ctime = st.Ctime
	return m, err
}

func markerOf(dir string) (marker, error) {
	root, err := disk.Open(dir)
	if err != nil {
		return marker{}, err
	}
	defer root.Close()
	return readMarker(root)
}

// writeMarker writes the marker that b describes, and notes its ctime in b.
func writeMarker(root *disk.Root, b *state.Binding) error {
	data, err := json.Marshal(marker{Format: 1, ID: b.MarkerID, Drive: b.Drive.Name, Generation: b.Generation})
	if err != nil {
		return err
	}
	temp := tempName(markerName)
	if err := root.Remove(temp); err != nil && !disk.Gone(err) {
		return err
	}
	file, err := root.Create(temp, 0o666)
	if err != nil {
		return err
	}
	if err := errors.Join(file.WriteAt(append(data, '\n'), 0), file.Close(), root.Flush([]string{temp}, nil)); err != nil {
		return errors.Join(err, root.Remove(temp))
	}
	if err := root.Replace(temp, markerName); err != nil {
		return err
	}
	st, err := root.Lstat(markerName)
	b.MarkerCtime = st.Ctime
	return errors.Join(err, root.Flush(nil, []string{""}))
}

// checkMarker stops a sync of anything but the folder that the baseline describes.
func checkMarker(root *disk.Root, b state.Binding) error {
	m, err := readMarker(root)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return wrongFolder(b, "has no "+markerName+", so it may be unmounted or replaced")
	case err != nil:
		return wrongFolder(b, fmt.Sprintf("has a %s that cannot be read (%v)", markerName, err))
	case m.ID != b.MarkerID:
		return wrongFolder(b, "has the "+markerName+" of another folder")
	case m.Generation < b.Generation:
		return wrongFolder(b, "has an out-of-date "+markerName+", so it is an older copy of the synced folder")
	}
	return nil
}

// checkState stops a sync whose database is from a backup: against an old baseline, a file that was
// put back looks unchanged, and is deleted or reverted. A crash can leave the marker one ahead.
func checkState(root *disk.Root, b state.Binding) error {
	if m, err := readMarker(root); err == nil && m.ID == b.MarkerID && m.Generation > b.Generation+1 {
		return unsafef("%s has been synced since this machine's record of it was made, as when Tidemark's data comes from a backup. "+
			"Nothing was changed. Run `tidemark sync --reset` on it to merge it with drive %q, deleting nothing", b.Path, b.Drive.Name)
	}
	return nil
}

func wrongFolder(b state.Binding, why string) error {
	return unsafef("%s %s. Nothing was changed. Put the synced folder back, or run `tidemark sync --reset` on this one "+
		"to merge it with drive %q, deleting nothing", b.Path, why, b.Drive.Name)
}
