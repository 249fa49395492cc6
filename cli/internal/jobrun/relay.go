package jobrun

import (
	"errors"
	"io"
	"os"
	"os/exec"
	"time"

	"tidemark/cli/internal/detach"
)

const (
	// relayBuffer is the most that a pipe can hold, so one read empties it.
	relayBuffer = 1 << 20
	// relayGrace is how long a pipe may stay open once the command has ended.
	relayGrace = 250 * time.Millisecond
)

// relay reads one of a command's pipes into write, until the command has ended
// or write returns false. It then closes the pipe, which tells a command that
// is still writing that its reader has left. A read deadline marks the command's end.
func relay(pipe *os.File, s *stream, write func([]byte) bool) {
	defer func() { _ = pipe.Close() }()
	buffer := make([]byte, relayBuffer)
	// After the command's end come three reads: the one that is interrupted, one
	// for what the pipe still holds, and one that finds it closed.
	for lateReads := 0; lateReads < 3; {
		if lateReads > 0 {
			_ = pipe.SetReadDeadline(time.Now().Add(relayGrace))
		}
		n, err := pipe.Read(buffer)
		if n > 0 {
			wanted := write(buffer[:n])
			if !wanted {
				return
			}
		}
		timedOut := errors.Is(err, os.ErrDeadlineExceeded)
		switch {
		case errors.Is(err, io.EOF):
			return
		case err != nil && !timedOut:
			s.fail(err)
			return
		case lateReads > 0 || timedOut:
			lateReads++
		}
	}
	// Something that the command left in the background holds the pipe. It must
	// neither delay this process nor die of a broken pipe, so cat takes over.
	if file, ok := s.target.(*os.File); ok {
		cat := exec.Command("/bin/sh", "-c", "command -p cat")
		cat.Stdin, cat.Stdout = pipe, file
		_ = detach.Start(cat) // without cat, the pipe is closed
	}
}
