package bind

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/state"
	"tidemark/shared/drive"
)

// One folder inside another with the same drive would copy the drive into itself, a level deeper on
// every sync.

// checkNotInside refuses a first sync inside a folder that has the same drive.
func checkNotInside(stateDir, inner, driveName string) error {
	for _, dir := range foldersAbove(inner) {
		if m, _ := MarkerOf(dir); m.Drive == driveName && state.StoreOf(stateDir, dir).Exists() {
			return fault.Usagef("%s is inside %s, which syncs with drive %q already: sync that folder, or name another drive with --drive",
				inner, dir, driveName)
		}
	}
	return nil
}

// checkGuessedName refuses a first sync inside a synced folder, with a drive that only the folder's name
// chose, where the user more likely means the outer folder or the name is that of another project's.
func checkGuessedName(stateDir, inner, driveName string, driveExists bool) error {
	above := foldersAbove(inner)
	i := slices.IndexFunc(above, func(dir string) bool { return state.StoreOf(stateDir, dir).Exists() && hasMarker(dir) })
	if i < 0 || (!driveExists && !isWorkingDir(inner)) {
		return nil
	}
	risk := fmt.Sprintf("would get a drive of its own, %q", driveName)
	if driveExists {
		risk = fmt.Sprintf("would be merged with drive %q only because of its name", driveName)
	}
	return fault.Unsafef("%s is inside the synced folder %s, and %s. Nothing was changed. To sync it as part of that folder, "+
		"run `tidemark sync %s`; for a drive of its own, add `--drive NAME`", inner, above[i], risk, shellWord(above[i]))
}

func isWorkingDir(dir string) bool {
	here, hereErr := os.Stat(".")
	there, thereErr := os.Stat(dir)
	return hereErr == nil && thereErr == nil && os.SameFile(here, there)
}

// shellWord quotes a path if a shell would not take it as it is.
func shellWord(path string) string {
	if !strings.ContainsAny(path, " \t\n!\"#$&'()*;<>?[\\]^`{|}~") {
		return path
	}
	return "'" + strings.ReplaceAll(path, "'", `'\''`) + "'"
}

// InsideAnother reports whether some folder above an absolute path has a marker.
func InsideAnother(dir string) bool { return slices.ContainsFunc(foldersAbove(dir), hasMarker) }

// foldersAbove returns the folders that hold an absolute path, the nearest first.
func foldersAbove(dir string) (above []string) {
	for dir != filepath.Dir(dir) {
		dir = filepath.Dir(dir)
		above = append(above, dir)
	}
	return above
}

// CheckNested refuses a subfolder, at an absolute path, that syncs by itself with the same drive, or that
// would go from an encrypted drive to a plain one.
func CheckNested(stateDir, dir string, outer drive.Drive) error {
	m, _ := MarkerOf(dir) // One that cannot be read ties the folder to nothing.
	if m.Encrypted && outer.KeyID == "" {
		return fmt.Errorf("it belongs to the encrypted drive %q, and would be readable in this one: move it out, or list it in %s. "+
			"What this drive has of it already stays there", m.Drive, ignore.FileName)
	}
	if m.Drive == outer.Name && state.StoreOf(stateDir, dir).Exists() {
		return fmt.Errorf("it syncs with the same drive as the folder that it is in: move it out, or list it in %s", ignore.FileName)
	}
	return nil
}
