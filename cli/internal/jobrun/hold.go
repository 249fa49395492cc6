package jobrun

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"slices"
	"sync"
)

const (
	// heldInMemory is how much held output may gather before it goes to a file.
	heldInMemory = 1 << 20
	// frameHeader is a byte for the stream's index, and four for the length.
	frameHeader = 5
)

// heldOutput keeps a quiet command's output, in order, until its outcome is
// known. If there is no room to keep it, it is passed on instead.
type heldOutput struct {
	streams []*stream

	mu sync.Mutex
	// The frames are the first fileSize bytes of file, and then memory.
	file     *os.File
	fileSize int64
	memory   []byte
	released bool
}

// write has the result of [stream.write].
func (h *heldOutput) write(s *stream, p []byte) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.released {
		return s.write(p)
	}
	h.memory = append(h.memory, byte(slices.Index(h.streams, s)))
	h.memory = binary.BigEndian.AppendUint32(h.memory, uint32(len(p)))
	h.memory = append(h.memory, p...)
	if len(h.memory) < heldInMemory {
		return true
	}
	if err := h.moveToFile(); err != nil {
		h.releaseLocked()
	}
	return true
}

func (h *heldOutput) moveToFile() error {
	if h.file == nil {
		file, err := os.CreateTemp("", "tidemark-run-")
		if err != nil {
			return err
		}
		h.file = file
		// With no name, the file goes however this process ends. Windows refuses, so discard tries again.
		_ = os.Remove(file.Name())
	}
	if _, err := h.file.Write(h.memory); err != nil {
		return err
	}
	h.fileSize += int64(len(h.memory))
	h.memory = h.memory[:0]
	return nil
}

// release passes on what is held, and whatever comes later.
func (h *heldOutput) release() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.releaseLocked()
}

func (h *heldOutput) releaseLocked() {
	h.released = true
	frames := io.MultiReader(io.NewSectionReader(h.file, 0, h.fileSize), bytes.NewReader(h.memory))
	if err := h.replay(frames); err != nil {
		h.streams[0].fail(err)
	}
	h.discardLocked()
}

func (h *heldOutput) replay(frames io.Reader) error {
	header, buffer := make([]byte, frameHeader), make([]byte, relayBuffer)
	for {
		_, err := io.ReadFull(frames, header)
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		data := buffer[:binary.BigEndian.Uint32(header[1:])]
		if _, err := io.ReadFull(frames, data); err != nil {
			return err
		}
		h.streams[header[0]].write(data)
	}
}

func (h *heldOutput) discard() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.discardLocked()
}

func (h *heldOutput) discardLocked() {
	if h.file != nil {
		_ = h.file.Close()
		_ = os.Remove(h.file.Name())
	}
	h.file, h.fileSize, h.memory = nil, 0, nil
}
