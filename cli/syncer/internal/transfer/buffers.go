package transfer

import "sync"

// buffers lends the space for packs in transit, in either direction. It bounds memory: a borrower waits
// while all are out, and the buffer that came back last goes out first, so the others are never filled.
type buffers struct {
	permits chan struct{}

	mu   sync.Mutex
	free [][]byte
}

func newBuffers() *buffers { return &buffers{permits: make(chan struct{}, 4)} }

func (b *buffers) borrow() (buf []byte) {
	b.permits <- struct{}{}
	b.mu.Lock()
	defer b.mu.Unlock()
	if n := len(b.free); n > 0 {
		buf, b.free[n-1], b.free = b.free[n-1], nil, b.free[:n-1]
	}
	return buf
}

func (b *buffers) giveBack(buf []byte) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.free = append(b.free, buf)
	<-b.permits
}
