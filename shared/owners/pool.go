package owners

import (
	"container/list"
	"errors"
	"sync"

	"tidemark/shared/database"
)

// pool keeps the databases that were used last open. One that a call is using is never closed.
type pool struct {
	open  func(address string) (database.DB, error)
	limit int

	mu sync.Mutex
	// handles go by the number of their place.
	handles map[int64]*handle
	// idle has the handles that no call is using, least recently used first.
	idle   list.List
	closed bool
	// closing counts the databases that are being closed, which no request waits for.
	closing sync.WaitGroup
}

type handle struct {
	db     database.DB
	number int64
	users  int
	// idleAt is nil while the handle is in use.
	idleAt *list.Element
}

func newPool(open func(string) (database.DB, error), limit int) *pool {
	return &pool{open: open, limit: limit, handles: map[int64]*handle{}}
}

func (p *pool) with(at place, use func(database.DB) error) error {
	h, err := p.acquire(at)
	if err != nil {
		return err
	}
	defer p.release(h)
	return use(h.db)
}

func (p *pool) acquire(at place) (*handle, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return nil, errors.New("the owners' databases are closed")
	}
	h := p.handles[at.number]
	if h == nil {
		db, err := p.open(at.address)
		if err != nil {
			return nil, err
		}
		h = &handle{db: db, number: at.number}
		p.handles[at.number] = h
	}
	if h.idleAt != nil {
		p.idle.Remove(h.idleAt)
	}
	h.users, h.idleAt = h.users+1, nil
	return h, nil
}

func (p *pool) release(h *handle) {
	p.mu.Lock()
	defer p.mu.Unlock()
	h.users--
	if h.users > 0 || p.closed {
		return
	}
	h.idleAt = p.idle.PushBack(h)
	for len(p.handles) > p.limit && p.idle.Len() > 0 {
		oldest, _ := p.idle.Remove(p.idle.Front()).(*handle)
		delete(p.handles, oldest.number)
		p.closing.Go(func() { _ = oldest.db.Close() }) // Every batch on it has ended.
	}
}

func (p *pool) close() error {
	p.mu.Lock()
	handles := p.handles
	p.handles, p.closed = nil, true
	p.mu.Unlock()
	p.closing.Wait()
	var errs []error
	for _, h := range handles {
		errs = append(errs, h.db.Close())
	}
	return errors.Join(errs...)
}
