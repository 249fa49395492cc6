//go:build !unix

package spool

// running leaves it to a spool's age to say that its shell has ended.
func running(int) bool { return true }
