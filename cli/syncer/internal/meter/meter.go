// Package meter counts the bytes of one phase of a sync, for a progress bar.
package meter

import "sync/atomic"

// Report receives the progress of a phase, from any goroutine. It may be nil.
type Report func(phase string, done, total int64)

// Meter is one phase. A nil Meter counts nothing.
type Meter struct {
	report Report
	phase  string
	total  int64
	done   atomic.Int64
}

// Start begins a phase of total bytes.
func (r Report) Start(phase string, total int64) *Meter {
	if r == nil {
		return nil
	}
	return &Meter{report: r, phase: phase, total: total}
}

// Add counts n more bytes.
func (m *Meter) Add(n int64) {
	if m != nil {
		m.report(m.phase, min(m.done.Add(n), m.total), m.total)
	}
}
