package dircheck

import (
	"os"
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
