package testkit

import (
	"sync/atomic"
	"time"
)

// Clock stands still until it is moved. It starts at the real time, so that it
// agrees with the times that a store gives its objects.
type Clock struct {
	millis atomic.Int64
}

// NewClock returns a clock set to the current second.
func NewClock() *Clock {
	c := &Clock{}
	c.Set(time.Now().Truncate(time.Second))
	return c
}

// Now returns the clock's time.
func (c *Clock) Now() time.Time { return time.UnixMilli(c.millis.Load()).UTC() }

// Set puts the clock at t.
func (c *Clock) Set(t time.Time) { c.millis.Store(t.UnixMilli()) }

// Advance moves the clock by d.
func (c *Clock) Advance(d time.Duration) { c.millis.Add(d.Milliseconds()) }
