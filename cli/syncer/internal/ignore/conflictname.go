package ignore

import (
	"path"
	"strings"
	"time"
)

const conflictTime = "20060102T150405"

// ConflictName returns the name for a conflict copy, of at most limit bytes. A file keeps its extension.
func ConflictName(name string, isDir bool, at time.Time, limit int) string {
	ext := path.Ext(name)
	if isDir || ext == name || len(ext) > 32 {
		ext = ""
	}
	stem, tail := strings.TrimSuffix(name, ext), ConflictInfix+at.UTC().Format(conflictTime)+ext
	return strings.ToValidUTF8(stem[:min(len(stem), limit-len(tail))], "") + tail
}

// ParseConflictName undoes [ConflictName], unless that had to cut the name short.
func ParseConflictName(name string) (original string, at time.Time, ok bool) {
	i := strings.LastIndex(name, ConflictInfix)
	end := i + len(ConflictInfix) + len(conflictTime)
	if i < 1 || end > len(name) || (end < len(name) && name[end] != '.') {
		return "", time.Time{}, false
	}
	at, err := time.Parse(conflictTime, name[i+len(ConflictInfix):end])
	return name[:i] + name[end:], at, err == nil
}
