package jobrun

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	// writeChunk is small enough for a slow reader to show progress.
	writeChunk = 16 << 10
	// maxLost is how much output may be lost before the command's pipe is closed.
	// A full disk under a log is no reason to kill a job, but one that streams its
	// data there must not go on for ever.
	maxLost = 16 << 20
)

// stream is a place that a command's output belongs: stdout, stderr, or both.
// It remembers the first output that did not arrive.
type stream struct {
	name   string
	target io.Writer

	written, lost atomic.Int64
	failure       atomic.Pointer[error]
}

// newStreams returns one stream if stdout and stderr are one file, which keeps
// the order of their lines.
func newStreams(stdout, stderr io.Writer) []*stream {
	if sameFile(stdout, stderr) {
		return []*stream{{name: "stdout and stderr", target: stdout}}
	}
	return []*stream{{name: "stdout", target: stdout}, {name: "stderr", target: stderr}}
}

func sameFile(a, b io.Writer) bool {
	var infos []fs.FileInfo
	for _, w := range []io.Writer{a, b} {
		if f, ok := w.(*os.File); ok {
			if info, err := f.Stat(); err == nil {
				infos = append(infos, info)
			}
		}
	}
	return len(infos) == 2 && os.SameFile(infos[0], infos[1])
}

// write passes p on, and reports whether the stream is worth writing to again.
func (s *stream) write(p []byte) bool {
	for len(p) > 0 {
		n, err := s.target.Write(p[:min(len(p), writeChunk)])
		s.written.Add(int64(n))
		p = p[n:]
		switch {
		case errors.Is(err, syscall.EAGAIN):
			// Another process has made the shared file non-blocking.
			time.Sleep(10 * time.Millisecond)
		case err != nil:
			s.fail(err)
			lost := s.lost.Add(int64(len(p)))
			return lost <= maxLost && !errors.Is(err, syscall.EPIPE)
		}
	}
	return true
}

// flush collects the errors that a network file system keeps until a file is closed.
func (s *stream) flush() {
	file, ok := s.target.(*os.File)
	if !ok || s.written.Load() == 0 {
		return
	}
	if err := closeCopy(file); err != nil {
		s.fail(err)
	}
}

func (s *stream) fail(cause error) {
	if pathErr, ok := errors.AsType[*fs.PathError](cause); ok {
		cause = pathErr.Err // its path is only /dev/stdout
	}
	s.failure.CompareAndSwap(nil, new(fmt.Errorf("output to %s was lost: %w", s.name, cause)))
}

func (s *stream) err() error {
	if failure := s.failure.Load(); failure != nil {
		return *failure
	}
	return nil
}
