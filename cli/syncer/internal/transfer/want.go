package transfer

import (
	"slices"
	"sync"

	"tidemark/shared/drive"
)

// Target is a file that is being put together.
type Target interface {
	// Write is given one or more verified blocks, from any goroutine.
	Write(offset int64, data []byte)
}

// Want is a place that a block must be written to. Its length is 0 if that is not known.
type Want struct {
	drive.Block
	Target Target
	Offset int64
}

// wantList is the blocks that have not been delivered yet.
type wantList struct {
	// order has each hash once, as it was first wanted, which is the order that packs have them in.
	order []string

	mu     sync.Mutex
	places map[string][]Want
}

func newWantList(wants []Want) *wantList {
	w := &wantList{places: make(map[string][]Want, len(wants))}
	for i, want := range wants {
		if places := w.places[want.Hash]; places != nil {
			w.places[want.Hash] = append(places, want)
		} else {
			w.places[want.Hash], w.order = wants[i:i+1:i+1], append(w.order, want.Hash)
		}
	}
	return w
}

func (w *wantList) missing() []string {
	w.order = slices.DeleteFunc(w.order, func(hash string) bool { return w.places[hash] == nil })
	return w.order
}

// deliver has a verified block written everywhere it is wanted.
func (w *wantList) deliver(hash string, data []byte, write func(Target, int64, []byte)) {
	w.mu.Lock()
	places := w.places[hash]
	delete(w.places, hash)
	w.mu.Unlock()
	for _, place := range places {
		if place.Length == 0 || place.Length == int64(len(data)) {
			write(place.Target, place.Offset, data)
		}
	}
}

// joiner makes one write of neighbouring blocks. Blocks that are cut by content begin in the middle of a
// page, and to write and flush each by itself costs the kernel half as much again.
type joiner struct {
	target Target
	offset int64
	data   []byte
}

func (j *joiner) write(target Target, offset int64, data []byte) {
	if target != j.target || offset != j.offset+int64(len(j.data)) || len(j.data)+len(data) > drive.MaxBlockSize {
		j.flush()
		j.target, j.offset = target, offset
	}
	j.data = append(j.data, data...)
}

func (j *joiner) flush() {
	if len(j.data) > 0 {
		j.target.Write(j.offset, j.data)
	}
	j.target, j.data = nil, j.data[:0]
}
