package jobrun

import (
	"errors"
	"io"
	"os"
	"os/exec"
	"syscall"
	"time"

	"tidemark/cli/internal/detach"
)

const (
	// relayBuffer is the most that a pipe can hold, so one read empties it.
	relayBuffer = 1 << 20
	// relayGrace is how long a pipe may stay open once the command has ended.
	relayGrace = 250 * time.Millisecond
)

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
	for lateReads := 0; lateReads < 3; {
		if lateReads > 0 {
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
		if lateReads > 0 || timedOut {
			lateReads++
		}
	}
	// Something that the command left in the background holds the pipe. It must
	// neither delay this process nor die of a broken pipe, so cat takes over.
	if file, ok := target.(*os.File); ok {
		cat := exec.Command("/bin/sh", "-c", "command -p cat")
		cat.Stdin, cat.Stdout = r.pipe, file
		_ = detach.Start(cat) // without cat, the pipe is closed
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
			if isStopSignal(s) {
				return
			}
		}
	}
}
