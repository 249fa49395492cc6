package jobrun

import (
	"errors"
	"os"
	"sync"
	"time"
)

// output carries all that a command writes to where it belongs, and keeps its tail.
type output struct {
	streams []*stream
	tail    outputTail
	// held is nil unless the run is quiet.
	held *heldOutput

	pipes  []*os.File
	relays sync.WaitGroup
}

func newOutput(config Config) *output {
	o := &output{streams: newStreams(config.Stdout, config.Stderr)}
	if config.Quiet {
		o.held = &heldOutput{streams: o.streams}
	}
	return o
}

// open returns the end of a pipe for the command to write s to.
func (o *output) open(s *stream) (*os.File, error) {
	r, w, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	o.pipes = append(o.pipes, r)
	o.relays.Go(func() {
		relay(r, s, func(p []byte) bool {
			o.tail.add(p)
			if o.held != nil {
				return o.held.write(s, p)
			}
			return s.write(p)
		})
	})
	return w, nil
}

// finish passes on the rest of an ended command's output, and returns what was
// lost. It blocks for as long as nobody reads.
func (o *output) finish(succeeded bool) error {
	for _, pipe := range o.pipes {
		_ = pipe.SetReadDeadline(time.Now()) // fails only if the relay has ended
	}
	o.relays.Wait()
	switch {
	case o.held == nil:
	case succeeded:
		o.held.discard()
	default:
		o.held.release()
	}
	var lost []error
	for _, s := range o.streams {
		s.flush()
		lost = append(lost, s.err())
	}
	return errors.Join(lost...)
}

// written counts the bytes that have been passed on.
func (o *output) written() (total int64) {
	for _, s := range o.streams {
		total += s.written.Load()
	}
	return total
}
