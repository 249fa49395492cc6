package dircheck

import (
	"os"
	"path/filepath"
	"syscall"
)

// Working returns the working directory as the shell spells it, or "" if it has
// been deleted. Unlike [os.Getwd] it returns on a dead mount too.
func (c *Checker) Working() string {
	physical, err := syscall.Getwd()
	if err != nil {
		return ""
	}
	if logical := os.Getenv("PWD"); c.Same(logical, physical) {
		return logical
	}
	return physical
}

// Spellings returns an absolute path, and then its form without links if that
// is another, and can be had.
func (c *Checker) Spellings(dir string) []string {
	if c.State(dir) == Present {
		if physical, err := filepath.EvalSymlinks(dir); err == nil && physical != dir {
			return []string{dir, physical}
		}
	}
	return []string{dir}
}
