package main

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"tidemark/internal/testkit/servers"
	"tidemark/localdev/bench/internal/rig"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/wiring/backend"
)

// stage is a fresh sqld and S3 server, with Tidemark wired to them.
type stage struct {
	*backend.Backend
	rig *rig.Rig
	// db is the database without the meter that Tidemark's calls go through.
	db    database.DB
	meter *meter
}

// withStage gives work servers of its own, so that no contestant inherits another's
// log or cache.
func withStage(ctx context.Context, work func(*stage) error) (err error) {
	s := &stage{}
	// Tidemark runs in this process, so the rig needs no binary.
	if s.rig, err = rig.Start(ctx, ""); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.rig.Close()) }()
	if s.db, err = backend.OpenDB(ctx, s.config(s.rig.Sqld.URL())); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.db.Close()) }()
	s.meter = &meter{DB: s.db}
	if s.Backend, err = backend.Wire(ctx, s.meter, s.config(s.rig.Sqld.URL())); err != nil {
		return err
	}
	return work(s)
}

func (s *stage) config(dbURL string) backend.Config {
	env := map[string]string{"TIDEMARK_DB_URL": dbURL, "TIDEMARK_S3_REGION": "us-east-1"}
	for _, setting := range servers.S3Env(s.rig.S3.URL()) {
		name, value, _ := strings.Cut(setting, "=")
		env[name] = value
	}
	return backend.Config{DataDir: s.rig.Dir, Upgrade: true, Getenv: func(name string) string { return env[name] }}
}

func (s *stage) objectDir() string {
	return filepath.Join(s.rig.Dir, "s3", servers.Bucket, s.Info.Prefix)
}

// fill runs an INSERT that selects from n (i), for i from first to last.
func (s *stage) fill(ctx context.Context, first, last int, insert string, args ...any) error {
	const chunk = 10_000
	for from := first; from <= last; from += chunk {
		if _, err := s.db.Batch(ctx, database.Stmt("WITH RECURSIVE n (i) AS (SELECT ? UNION ALL SELECT i + 1 FROM n WHERE i < ?) ?",
			from, min(from+chunk-1, last), database.Stmt(insert, args...))); err != nil {
			return err
		}
	}
	return nil
}

// expect fails unless "SELECT count(*) FROM" the text gives want.
func (s *stage) expect(ctx context.Context, from string, want int) error {
	rows, err := database.Query(ctx, s.db, database.Stmt("SELECT count(*) FROM "+from))
	if err != nil {
		return err
	}
	return equal(from, rows.First().Int(0), want)
}

func equal(what string, got int64, want int) error {
	if got != int64(want) {
		return fmt.Errorf("wrong result: %s is %d, not %d", what, got, want)
	}
	return nil
}

func clean(ctx context.Context, engine *cleanup.Engine, request cleanup.Request) (cleanup.Result, error) {
	result, err := engine.Run(ctx, request)
	if err == nil && (result.More || len(result.Errors) > 0) {
		err = fmt.Errorf("the cleanup did not finish: %q", result.Errors)
	}
	return result, err
}

// meter counts round trips and times the batches.
type meter struct {
	database.DB
	calls   int
	longest time.Duration
	// afterBatch may be nil.
	afterBatch func()
}

func (m *meter) Batch(ctx context.Context, statements ...database.Statement) ([]database.Rows, error) {
	start := time.Now()
	results, err := m.DB.Batch(ctx, statements...)
	m.calls, m.longest = m.calls+1, max(m.longest, time.Since(start))
	if m.afterBatch != nil {
		m.afterBatch()
	}
	return results, err
}

func (m *meter) Read(ctx context.Context, statements ...database.Statement) ([]database.Rows, error) {
	m.calls++
	return m.DB.Read(ctx, statements...)
}

func daysAgo(days int) int64 { return time.Now().AddDate(0, 0, -days).UnixMilli() }
