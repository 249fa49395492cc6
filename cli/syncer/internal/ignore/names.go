package ignore

import (
	"crypto/sha256"
	"encoding/hex"
	"strings"
)

// The names that mean something to Tidemark inside a synced folder.
const (
	// FileName is the file of ignore rules.
	FileName = ".tidemarkignore"
	// GitignoreName is read for rules too, where an ignore file asks for that.
	GitignoreName = ".gitignore"
	// MarkerName is the file that ties a folder to its baseline.
	MarkerName = ".tidemark-root"
	// GitName is the folder, or in a further work tree the file, that makes a folder a git work tree.
	GitName = ".git"
	// ConflictInfix comes before the time in the name of a conflict copy.
	ConflictInfix = ".conflict."

	tempPrefix = ".tidemark-"
	tempSuffix = ".part"
	tempDigits = 16
)

// MarkerFolders returns the paths, within a synced folder, of the folders in which its marker can be.
func MarkerFolders() []string { return []string{"", GitName} }

// TempName is where the new content of a name is gathered. It is always the same, so that a later
// run finds a download that was cut short.
func TempName(name string) string { return tempPrefix + digits(name, tempDigits) + tempSuffix }

// ownerDigits is how much of a download's temporary name says whose it is.
const ownerDigits = 5

// DownloadName is TempName for one synced folder, named by its marker's id. Where one lies inside
// another, both download into the same place.
func DownloadName(markerID, name string) string {
	return tempPrefix + digits(markerID, ownerDigits) + digits(name, tempDigits-ownerDigits) + tempSuffix
}

// IsDownloadOf reports whether [DownloadName] could have returned a temporary name for this marker.
func IsDownloadOf(markerID, temp string) bool {
	return strings.HasPrefix(temp, tempPrefix+digits(markerID, ownerDigits))
}

func digits(text string, n int) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:tempDigits/2])[:n]
}

// IsTemp reports whether [TempName] could have returned name.
func IsTemp(name string) bool {
	return len(name) == len(tempPrefix)+tempDigits+len(tempSuffix) && strings.HasPrefix(name, tempPrefix) &&
		strings.HasSuffix(name, tempSuffix) && strings.Trim(name[len(tempPrefix):][:tempDigits], "0123456789abcdef") == ""
}

// HoldsRules reports whether a file of this name is read for rules. A conflict copy of the ignore
// file counts too, or all that it kept back would go up.
func HoldsRules(name string) bool {
	return name == FileName || strings.HasPrefix(name, FileName+ConflictInfix)
}

// IsGitignore is HoldsRules for git's file.
func IsGitignore(name string) bool {
	return name == GitignoreName || strings.HasPrefix(name, GitignoreName+ConflictInfix)
}

func isOwn(name string) bool { return name == MarkerName || IsTemp(name) }
