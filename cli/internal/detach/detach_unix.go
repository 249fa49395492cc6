//go:build unix

package detach

import "syscall"

// attributes keep the terminal's signals away from a child.
func attributes() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setsid: true} }
