package driverutil

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"tidemark/shared/database"
)

// Slots limits how many callers proceed at once, first come first served.
type Slots chan struct{}

// Acquire waits for a free slot.
func (s Slots) Acquire(ctx context.Context) error {
	if ctx.Err() == nil {
		select {
		case s <- struct{}{}:
			return nil
		case <-ctx.Done():
		}
	}
	return fmt.Errorf("%w: %w", database.ErrUnavailable, ctx.Err())
}

// Release frees a slot.
func (s Slots) Release() { <-s }

// ErrClosed is the error of a call on a closed database.
var ErrClosed = errors.New("database is closed")

// Idle keeps unused connections, and hands out the warmest first.
type Idle[C any] struct {
	mu     sync.Mutex
	conns  []*C
	closed bool
}

// Take returns the connection that was used last, or nil if there is none.
func (p *Idle[C]) Take() (*C, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return nil, ErrClosed
	}
	var conn *C
	if n := len(p.conns); n > 0 {
		conn, p.conns = p.conns[n-1], p.conns[:n-1]
	}
	return conn, nil
}

// Put keeps conn for later. After [Idle.Drain] it returns false, and conn stays
// the caller's to close.
func (p *Idle[C]) Put(conn *C) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.closed {
		p.conns = append(p.conns, conn)
	}
	return !p.closed
}

// Drain closes the pool and returns the connections that it held.
func (p *Idle[C]) Drain() []*C {
	p.mu.Lock()
	defer p.mu.Unlock()
	conns := p.conns
	p.conns, p.closed = nil, true
	return conns
}
