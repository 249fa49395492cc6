package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/creack/pty"
)

// liveDelays runs the live view on a terminal, changes the goal from other
// processes, and times how long each change takes to be drawn.
func (b *bench) liveDelays() ([]time.Duration, error) {
	view := b.command("np", "m")
	terminal, err := pty.StartWithSize(view, &pty.Winsize{Cols: 80, Rows: 24})
	if err != nil {
		return nil, fmt.Errorf("start the live view: %w", err)
	}
	// Ending the view also ends a read that would otherwise wait for ever.
	watchdog := time.AfterFunc(2*time.Minute, func() { _ = view.Process.Kill() })
	defer func() {
		watchdog.Stop()
		_ = errors.Join(view.Process.Kill(), view.Wait(), terminal.Close())
	}()
	if err := await(terminal, "Finish the port"); err != nil {
		return nil, err
	}
	var delays []time.Duration
	for letter := 'α'; letter <= 'ω'; letter++ {
		// Land anywhere in the view's polling cycle.
		time.Sleep(rand.N(200 * time.Millisecond))
		// The view draws only the cells that differ, so each title has a letter of its own.
		start := time.Now()
		if _, err := b.output("np", "g", "u", "-t", strings.Repeat(string(letter), 3), "-r", "benchmark"); err != nil {
			return nil, err
		}
		if err := await(terminal, string(letter)); err != nil {
			return nil, err
		}
		delays = append(delays, time.Since(start))
	}
	return delays, nil
}

func await(terminal io.Reader, text string) error {
	var drawn []byte
	for chunk := make([]byte, 4096); !bytes.Contains(drawn, []byte(text)); {
		n, err := terminal.Read(chunk)
		if err != nil {
			return fmt.Errorf("the live view never showed %q: %w", text, err)
		}
		drawn = append(drawn, chunk[:n]...)
	}
	return nil
}
