//go:build unix

package service

import "syscall"

// Umask returns this process's. No other goroutine may be making files.
func Umask() int {
	mask := syscall.Umask(0o077)
	syscall.Umask(mask)
	return mask
}
