//go:build unix

package main

import "syscall"

// detached keeps the terminal's signals away from a child.
func detached() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setsid: true} }
