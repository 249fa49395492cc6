//go:build unix

package jobrun

import (
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

func forwardedSignals() []os.Signal {
	return []os.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT, syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGALRM}
}

// terminalDelivers reports whether s is most likely a key press, which the
// terminal sends to the command as well. Many programs take a second Ctrl-C as
// the order to skip their cleanup. A job that a script puts in the background
// shares the script's terminal but not its input, so the input is what is asked.
func terminalDelivers(s os.Signal) bool {
	return (s == syscall.SIGINT || s == syscall.SIGQUIT) && inForeground()
}

// inForeground reports whether the input is a terminal that is this process's to read.
func inForeground() bool {
	foreground, err := unix.IoctlGetInt(syscall.Stdin, unix.TIOCGPGRP)
	own, _ := unix.Getpgid(0)
	return err == nil && foreground == own
}
