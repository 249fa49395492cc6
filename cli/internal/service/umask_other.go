//go:build !unix

package service

// Umask returns 0, since this system has none.
func Umask() int { return 0 }
