package ignore

import (
	"path"
	"slices"
	"strings"
)

// ignoredByDefault reports whether a path is one that a running program keeps for itself. On another
// device a lock only blocks, and a swap file only alarms. A rule with ! brings one back.
func ignoredByDefault(name string, isDir bool) bool {
	dir, base := path.Split(name)
	if isDir || base == "" {
		return false
	}
	return isEditorFile(base) || isDatabaseSideFile(base) || (strings.Contains(dir, ".git/") && isGitWorkFile(dir, base))
}

func isEditorFile(name string) bool {
	switch name[0] {
	case '.':
		ext := path.Ext(name)
		vim := len(ext) == 4 && ext[:3] == ".sw" && (ext[3] >= 'a' && ext[3] <= 'p' || ext[3] == 'x') && ext != ".swf"
		emacs, libreOffice := strings.HasPrefix(name, ".#"), strings.HasPrefix(name, ".~lock.") && strings.HasSuffix(name, "#")
		return vim || emacs || libreOffice || ext == ".kate-swp" || strings.HasPrefix(name, ".goutputstream-")
	case '#':
		return len(name) > 2 && strings.HasSuffix(name, "#") // Emacs
	case '~':
		return strings.HasPrefix(name, "~$") // Microsoft Office
	default:
		return strings.HasSuffix(name, "___jb_tmp___") || strings.HasSuffix(name, "___jb_old___") // JetBrains
	}
}

// isDatabaseSideFile goes by the name. The scan knows the side files of other databases by content.
func isDatabaseSideFile(name string) bool {
	kind, side, ok := strings.Cut(path.Ext(name), "-")
	return ok && (side == "wal" || side == "shm" || side == "journal") && slices.Contains([]string{".db", ".db3", ".sqlite", ".sqlite3"}, kind)
}

func isGitWorkFile(dir, name string) bool {
	temporary := strings.HasPrefix(name, "tmp_") || strings.HasPrefix(name, ".tmp-")
	// A ref may have any name but one that ends in .lock.
	own := name == "gc.pid" || name == "packed-refs.new"
	return strings.HasSuffix(name, ".lock") || (own && !strings.Contains(dir, "/refs/")) ||
		(temporary && strings.Contains(dir, "/objects/") && !strings.Contains(dir, "/refs/"))
}
