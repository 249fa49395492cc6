// Package alerts tells the operator's hook once when trouble starts, and once
// when it ends. It knows no domain: each source reports what it finds, and this
// package remembers what is open, and delivers until the hook has taken it.
package alerts

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"tidemark/shared/database"
)

const (
	// roundTime bounds the checks and deliveries of one round.
	roundTime = time.Minute
	// leaseTime outlasts a round, and frees the lease of a process that was killed.
	leaseTime = 2 * roundTime
)

// Config sets up a [Service].
type Config struct {
	DB database.DB
	// URL is the hook. It is a secret, and no error shows any part of it. With none,
	// nothing is checked, stored or sent.
	URL string
	Now func() time.Time
}

// Service keeps the open trouble and its messages. All of its state is in the database.
type Service struct {
	db  database.DB
	now func() time.Time
	// hook is nil if there is no URL.
	hook *hook
}

// New checks the URL. It sends nothing.
func New(config Config) (*Service, error) {
	s := &Service{db: config.DB, now: config.Now}
	if config.URL == "" {
		return s, nil
	}
	var err error
	s.hook, err = newHook(config.URL)
	return s, err
}

// HasHook reports whether a round does anything.
func (s *Service) HasHook() bool { return s.hook != nil }

// Check looks for trouble, and passes what it finds to [Service.Report].
type Check func(context.Context, *Service) error

// Round runs the checks, and then delivers the messages that are waiting. A
// check that fails stops nothing else. If another process is in a round, this
// one does nothing.
func (s *Service) Round(ctx context.Context, checks ...Check) error {
	if s.hook == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, roundTime)
	defer cancel()
	holder := rand.Text()
	held, err := s.acquire(ctx, holder)
	if err != nil || !held {
		return err
	}
	var failures []error
	for _, check := range checks {
		failures = append(failures, check(ctx, s))
	}
	failures = append(failures, s.deliver(ctx))
	failures = append(failures, s.note(ctx, database.Stmt("DELETE FROM alert_lock WHERE id = 1 AND locked_by = ?", holder)))
	return errors.Join(failures...)
}

// acquire also takes a lease from the future, which a wrong clock has left.
func (s *Service) acquire(ctx context.Context, holder string) (bool, error) {
	results, err := database.Repeat(ctx, s.db,
		database.Stmt(`INSERT INTO alert_lock VALUES (1, ?1, ?2)
			ON CONFLICT (id) DO UPDATE SET locked_at = ?1, locked_by = ?2 WHERE abs(locked_at - ?1) > ?3`,
			s.now().UnixMilli(), holder, leaseTime.Milliseconds()),
		database.Stmt("SELECT locked_by FROM alert_lock WHERE id = 1"))
	if err != nil {
		return false, fmt.Errorf("take the lease for alerts: %w", err)
	}
	return results[1].First().Text(0) == holder, nil
}

// note stores what has happened already, even after ctx has ended.
func (s *Service) note(ctx context.Context, statement database.Statement) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 10*time.Second)
	defer cancel()
	_, err := database.Repeat(ctx, s.db, statement)
	return err
}
