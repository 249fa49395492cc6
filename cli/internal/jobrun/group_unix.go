//go:build unix

package jobrun

import (
	"os"
	"os/exec"
	"os/signal"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// group is a process group of the command's own, so that a timeout reaches all
// that it has started.
type group struct {
	id int
	// hasTerminal means that the group takes the wrapper's place in the foreground.
	// In the background, it would be stopped for reading its input.
	hasTerminal bool
	childEvents chan os.Signal
}

func newGroup() *group {
	return &group{hasTerminal: inForeground(), childEvents: make(chan os.Signal, 1)}
}

func (g *group) start(cmd *exec.Cmd) error {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Foreground: g.hasTerminal, Ctty: syscall.Stdin}
	if g.hasTerminal {
		signal.Notify(g.childEvents, syscall.SIGCHLD)
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	g.id = cmd.Process.Pid
	if g.hasTerminal {
		// The wrapper now writes to the terminal from the background.
		signal.Ignore(syscall.SIGTTOU)
		go g.undoSuspensions()
	}
	return nil
}

// undoSuspensions answers Ctrl-Z, of which the shell cannot learn. It would leave
// the terminal with a group that is stopped.
func (g *group) undoSuspensions() {
	for range g.childEvents {
		g.signal(syscall.SIGCONT)
	}
}

func (g *group) signal(s os.Signal) {
	if number, ok := s.(syscall.Signal); ok {
		_ = syscall.Kill(-g.id, number) // fails only if the group has ended
	}
}

// terminate asks every process to end, and kills those that outlast the grace.
func (g *group) terminate(grace time.Duration) {
	g.signal(syscall.SIGTERM)
	g.signal(syscall.SIGCONT)
	for deadline := time.Now().Add(grace); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		if !g.exists() {
			return
		}
	}
	g.signal(syscall.SIGKILL)
}

func (g *group) exists() bool { return syscall.Kill(-g.id, 0) == nil }

// close takes the terminal back. Even a command that failed to start may have it.
func (g *group) close() {
	signal.Stop(g.childEvents)
	close(g.childEvents)
	if g.hasTerminal {
		signal.Ignore(syscall.SIGTTOU)
		own, _ := unix.Getpgid(0)
		_ = unix.IoctlSetPointerInt(syscall.Stdin, unix.TIOCSPGRP, own) // fails only if the terminal is gone
	}
}
