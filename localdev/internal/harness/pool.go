package harness

import (
	"context"
	"errors"
	"sync"
)

// concurrency bounds one function's execution environments. Further invocations
// wait, where AWS would start more.
const concurrency = 8

// pool starts a function's environments as they are needed, and keeps them warm.
type pool struct {
	program Program
	// life ends every invocation when the harness closes.
	life  context.Context
	slots chan struct{}

	mu   sync.Mutex
	idle []*Emulator
}

func newPool(life context.Context, program Program) *pool {
	return &pool{program: program, life: life, slots: make(chan struct{}, concurrency)}
}

// invoke returns when ctx ends, but lets the function finish, as AWS does.
func (p *pool) invoke(ctx context.Context, event []byte) ([]byte, error) {
	select {
	case p.slots <- struct{}{}:
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-p.life.Done():
		return nil, p.life.Err()
	}
	var answer []byte
	done := make(chan error, 1)
	go func() {
		defer func() { <-p.slots }()
		var err error
		answer, err = p.run(event)
		done <- err
	}()
	select {
	case err := <-done:
		return answer, err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (p *pool) run(event []byte) (answer []byte, err error) {
	emulator := p.take()
	if emulator == nil {
		if emulator, err = p.program.Start(p.life); err != nil {
			return nil, err
		}
	}
	if answer, err = emulator.Invoke(p.life, event); err != nil && !errors.Is(err, ErrFunction) {
		emulator.Stop()
		return nil, err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle = append(p.idle, emulator)
	return answer, err
}

func (p *pool) take() *Emulator {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.idle) == 0 {
		return nil
	}
	emulator := p.idle[len(p.idle)-1]
	p.idle = p.idle[:len(p.idle)-1]
	return emulator
}

// close waits for the invocations, which the end of life has cut short, and
// keeps every slot so that none follows.
func (p *pool) close() {
	for range concurrency {
		p.slots <- struct{}{}
	}
	for emulator := p.take(); emulator != nil; emulator = p.take() {
		emulator.Stop()
	}
}
