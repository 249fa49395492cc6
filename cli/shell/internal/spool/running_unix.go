//go:build unix

package spool

import (
	"errors"
	"syscall"
)

// running counts a process of another user too: a root shell that keeps HOME has its spool here.
func running(pid int) bool { return !errors.Is(syscall.Kill(pid, 0), syscall.ESRCH) }
