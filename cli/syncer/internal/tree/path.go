package tree

import (
	"fmt"
	"strings"

	"golang.org/x/text/unicode/norm"

	"tidemark/shared/drive"
)

// Key returns the form in which names and paths are compared.
func Key(name string) string { return norm.NFC.String(name) }

// Join appends a name to a path, which is empty for the root.
func Join(dir, name string) string {
	if dir == "" {
		return name
	}
	return dir + "/" + name
}

// Split returns a path's folder, empty for the root, and its last name.
func Split(path string) (dir, name string) {
	i := strings.LastIndexByte(path, '/')
	return path[:max(i, 0)], path[i+1:]
}

// Dir returns a path's folder, empty for the root.
func Dir(path string) string {
	dir, _ := Split(path)
	return dir
}

// Below reports whether path lies inside dir, which is not the root.
func Below(path, dir string) bool {
	return len(path) > len(dir) && path[len(dir)] == '/' && path[:len(dir)] == dir
}

// Relative returns an absolute path as seen from the folder dir.
func Relative(dir, path string) (rel string, inside bool) {
	if path == dir {
		return "", true
	}
	return strings.CutPrefix(path, strings.TrimSuffix(dir, "/")+"/")
}

// CheckPath says why a drive cannot hold something of this name at path.
func CheckPath(path, name string) error {
	if len(path) > drive.MaxPathBytes {
		return fmt.Errorf("the path is longer than %d bytes", drive.MaxPathBytes)
	}
	return drive.CheckName(name)
}
