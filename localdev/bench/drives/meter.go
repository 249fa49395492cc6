package main

import (
	"context"
	"log"
	"net/http"
	"strings"
	"sync"
	"time"

	"tidemark/shared/database"
)

// timings is the count of some calls, and the longest. It is safe for concurrent use.
type timings struct {
	mu      sync.Mutex
	count   int
	longest time.Duration
}

func (t *timings) addSince(start time.Time) {
	took := time.Since(start)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.count, t.longest = t.count+1, max(t.longest, took)
}

// take returns the figures, and starts again.
func (t *timings) take() (count int, longest time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	count, longest, t.count, t.longest = t.count, t.longest, 0, 0
	return count, longest
}

// meter times requests, the batches that take the write lock, and the reads that do not.
type meter struct {
	requests, batches, reads timings
	slow                     time.Duration
}

func (m *meter) handler(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		defer m.requests.addSince(time.Now())
		next.ServeHTTP(w, r)
	})
}

func (m *meter) note(t *timings, start time.Time, statements []database.Statement) {
	t.addSince(start)
	if took := time.Since(start); m.slow > 0 && took >= m.slow {
		log.Printf("%s for:", took)
		for _, s := range statements {
			log.Printf("  %.120s", strings.Join(strings.Fields(s.SQL), " "))
		}
	}
}

type meteredDB struct {
	database.DB
	meter *meter
}

func (db meteredDB) Batch(ctx context.Context, statements ...database.Statement) ([]database.Rows, error) {
	defer db.meter.note(&db.meter.batches, time.Now(), statements)
	return db.DB.Batch(ctx, statements...)
}

func (db meteredDB) Read(ctx context.Context, statements ...database.Statement) ([]database.Rows, error) {
	defer db.meter.note(&db.meter.reads, time.Now(), statements)
	return db.DB.Read(ctx, statements...)
}
