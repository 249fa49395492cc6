//go:build unix

package spool

import "syscall"

// running counts a process of another user as gone: it cannot be this user's shell.
func running(pid int) bool { return syscall.Kill(pid, 0) == nil }
