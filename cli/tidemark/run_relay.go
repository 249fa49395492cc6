package main

import (
	"errors"
	"io"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"time"
	"unicode/utf8"
)

const (
	// tailSize fits a run's 64 KiB of output even if JSON escapes every byte.
	tailSize = 8 << 10
	// relayBuffer is the most that a pipe can hold, so one read empties it.
	relayBuffer = 1 << 20
	// relayGrace is how long a pipe may stay open once the command has ended.
	relayGrace = 250 * time.Millisecond
)

// outputTail keeps the end of what is written to it.
type outputTail struct {
	mu   sync.Mutex
	data []byte
	cut  bool
}

func (t *outputTail) add(p []byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.cut = t.cut || len(t.data)+len(p) > tailSize
	t.data = append(t.data, p[max(0, len(p)-tailSize):]...)
	t.data = t.data[max(0, len(t.data)-tailSize):]
}

func (t *outputTail) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	data := t.data
	for i := 1; t.cut && i < utf8.UTFMax && !utf8.RuneStart(data[0]); i++ {
		data = data[1:]
	}
	return strings.ToValidUTF8(string(data), "\uFFFD")
}

// relay copies one of a command's pipes to where its output belongs.
type relay struct {
	pipe *os.File
	done chan struct{}
}

func startRelay(pipe *os.File, target io.Writer, tail *outputTail) *relay {
	r := &relay{pipe: pipe, done: make(chan struct{})}
	go func() {
		defer close(r.done)
		defer func() { _ = pipe.Close() }()
		r.copy(target, tail)
	}()
	return r
}

func (r *relay) copy(target io.Writer, tail *outputTail) {
	buffer := make([]byte, relayBuffer)
	// After the command's end come three reads: the one that is interrupted, one
	// for what the pipe still holds, and one that finds it closed.
	for late := 0; late < 3; {
		if late > 0 {
			_ = r.pipe.SetReadDeadline(time.Now().Add(relayGrace))
		}
		n, err := r.pipe.Read(buffer)
		if n > 0 {
			tail.add(buffer[:n])
			// Closing the pipe tells the command that its reader has left. Other
			// failures, such as a full disk under a log, are no reason to kill it.
			if _, err := target.Write(buffer[:n]); errors.Is(err, syscall.EPIPE) {
				return
			}
		}
		timedOut := errors.Is(err, os.ErrDeadlineExceeded)
		if err != nil && !timedOut {
			return
		}
		if late > 0 || timedOut {
			late++
		}
	}
	// Something that the command left in the background holds the pipe. It must
	// neither delay this process nor die of a broken pipe, so cat takes over.
	if file, ok := target.(*os.File); ok {
		cat := exec.Command("/bin/sh", "-c", "command -p cat")
		cat.Stdin, cat.Stdout, cat.SysProcAttr = r.pipe, file, detached()
		if cat.Start() == nil {
			_ = cat.Process.Release()
		}
	}
}

// awaitRelays waits until all that the command wrote has been passed on. If
// nobody reads it, a signal to stop ends the wait.
func awaitRelays(relays []*relay, signals <-chan os.Signal) {
	for _, r := range relays {
		_ = r.pipe.SetReadDeadline(time.Now())
	}
	for len(relays) > 0 {
		select {
		case <-relays[0].done:
			relays = relays[1:]
		case s := <-signals:
			if asksToStop(s) {
				return
			}
		}
	}
}
