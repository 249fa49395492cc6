package main

import (
	"bytes"
	"syscall"
	"testing"
	"time"

	"github.com/creack/pty"

	"tidemark/internal/testkit"
)

func TestNPMonitorOnATerminalInAWorktree(t *testing.T) {
	p := newPlanner(t, "TERM=xterm-256color")
	p.repository("app")
	p.git("app", "worktree add ../beside")
	u := p.in("app")
	u.Run("np", "s")
	u.Run("np", "g", "s", "-t", "Shipping")
	view := p.in("beside").Command("np", "m")
	terminal, err := pty.StartWithSize(view, &pty.Winsize{Cols: 80, Rows: 24})
	testkit.Check(t, err)
	defer func() { _ = terminal.Close() }()
	defer time.AfterFunc(2*time.Minute, func() { _ = view.Process.Kill() }).Stop()

	var drawn []byte
	await := func(text string) {
		t.Helper()
		for chunk := make([]byte, 4096); !bytes.Contains(drawn, []byte(text)); {
			n, err := terminal.Read(chunk)
			if err != nil {
				t.Fatalf("%v before %q was drawn:\n%q", err, text, drawn)
			}
			drawn = append(drawn, chunk[:n]...)
		}
	}
	await("Shipping")
	testkit.Check(t, pty.Setsize(terminal, &pty.Winsize{Cols: 60, Rows: 12}))
	u.Run("np", "t", "a", "-t", "\x1b]0;title\aЖ")
	await("Ж")
	if bytes.Contains(drawn, []byte("\x1b]0;title")) {
		t.Error("a title's escape sequence reached the terminal")
	}

	testkit.Check(t, view.Process.Signal(syscall.SIGTERM))
	const leaveAltScreen = "\x1b[?1049l"
	await(leaveAltScreen)
	go func() { _, _ = new(bytes.Buffer).ReadFrom(terminal) }() // a full terminal would hold up the exit
	testkit.Check(t, view.Wait())
}
