package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"time"

	"tidemark/internal/testkit/servers"
	"tidemark/localdev/bench/internal/rig"
	"tidemark/migrations"
	"tidemark/shared/api"
	"tidemark/shared/cleanup"
	"tidemark/shared/client"
	"tidemark/shared/database"
	"tidemark/shared/drive"
	"tidemark/wiring/backend"
)

// The engines. sqld goes with the S3 server, and the file with a folder of objects.
const (
	sqld       = "sqld"
	sqliteFile = "SQLite"
)

const owner = "bench"

// stage is Tidemark on a copy of the seeded stores.
type stage struct {
	rig    *rig.Rig
	engine string
	config backend.Config
	// db is the database without the meter.
	db    database.DB
	meter *meter
	// pids are this process and each sqld.
	pids []int
	// ahead is how far the server's clock has been put forward.
	ahead atomic.Int64
	// client and token are an admin's, and are set by upgrade.
	client *client.Client
	token  string
}

func newStage(ctx context.Context, r *rig.Rig, engine, seeded string, slow time.Duration) (s *stage, err error) {
	s = &stage{rig: r, engine: engine, meter: &meter{slow: slow}, pids: []int{os.Getpid()}}
	dbDir, objectDir, dbName := filepath.Join(r.Dir, "file"), filepath.Join(r.Dir, "objects"), seedFile
	url := "file:" + filepath.Join(dbDir, dbName)
	r.Sqld.Kill()
	if engine == sqld {
		// sqld adopts a SQLite file that it finds in place of its own.
		dbDir, objectDir, dbName = filepath.Join(r.Dir, "sqld", "dbs", "default"), filepath.Join(r.Dir, "s3", servers.Bucket), "data"
		url = r.Sqld.URL()
	}
	err = cmp.Or(os.RemoveAll(dbDir), os.CopyFS(dbDir, os.DirFS(filepath.Join(seeded, "db"))),
		os.Rename(filepath.Join(dbDir, seedFile), filepath.Join(dbDir, dbName)), os.CopyFS(objectDir, os.DirFS(filepath.Join(seeded, "objects"))))
	if err == nil && engine == sqld {
		err = r.Sqld.Restart(ctx)
		s.pids = append(s.pids, r.Sqld.PID())
	}
	if err != nil {
		return nil, err
	}
	s.config = s.configFor(url)
	if s.db, err = backend.Connect(s.config); err != nil {
		return nil, err
	}
	r.Defer(func() { _ = s.db.Close() })
	// The first call waits for sqld to open the file, and the copy is not to be flushed in anyone's time.
	if _, err = database.Repeat(ctx, s.db, database.Stmt("REPLACE INTO meta VALUES ('uses_bucket', ?)", engine == sqld)); err == nil {
		_, err = r.Run(ctx, nil, "sync", "-f", r.Dir)
	}
	return s, err
}

func (s *stage) configFor(dbURL string) backend.Config {
	env := map[string]string{"TIDEMARK_DB_URL": dbURL}
	if s.engine == sqld {
		env["TIDEMARK_S3_REGION"] = "us-east-1"
		for _, setting := range servers.S3Env(s.rig.S3.URL()) {
			name, value, _ := strings.Cut(setting, "=")
			env[name] = value
		}
	}
	return backend.Config{
		DataDir: s.rig.Dir, Upgrade: true, Getenv: func(name string) string { return env[name] },
		Now: func() time.Time { return time.Now().Add(time.Duration(s.ahead.Load())) },
	}
}

func (s *stage) metered(db database.DB) database.DB { return meteredDB{DB: db, meter: s.meter} }

// upgrade brings the seeded schema up to date, and starts the server.
func (s *stage) upgrade(ctx context.Context) (err error) {
	if _, err = database.Migrate(ctx, s.metered(s.db), migrations.Files); err == nil {
		s.client, s.token, err = s.serve(ctx, s.db, s.meter, api.Principal{Owner: owner, Admin: true})
	}
	return err
}

// serve starts a server. Its client never retries, so that no failure is hidden.
func (s *stage) serve(ctx context.Context, db database.DB, m *meter, as api.Principal) (c *client.Client, token string, err error) {
	b, err := backend.Wire(ctx, meteredDB{DB: db, meter: m}, s.config)
	if err != nil {
		return nil, "", err
	}
	server := httptest.NewServer(m.handler(b.Router))
	s.rig.Defer(server.Close)
	if token, err = b.Tokens.Create(ctx, as); err != nil {
		return nil, "", err
	}
	c, err = client.New(client.Config{URL: server.URL, Token: token, Backoff: func(int) (time.Duration, bool) { return 0, false }})
	return c, token, err
}

// work is one row of a table. Its function may return a note for that row.
type work struct {
	title string
	do    func(context.Context) (note string, err error)
}

// measure does each work in turn, and prints its row. It goes on past a failure, since the data is slow to set up.
func (s *stage) measure(ctx context.Context, works ...work) error {
	var errs []error
	for _, w := range works {
		for _, t := range []*timings{&s.meter.requests, &s.meter.batches, &s.meter.reads} {
			t.take()
		}
		start, cpuBefore := time.Now(), s.cpuTime()
		note, err := w.do(ctx)
		took, cpu := time.Since(start), s.cpuTime()-cpuBefore
		if err != nil {
			log.Printf("%s: %v", w.title, err)
			errs, note = append(errs, fmt.Errorf("%s: %w", w.title, err)), "**failed**"
		}
		requests, request := s.meter.requests.take()
		_, batch := s.meter.batches.take()
		_, read := s.meter.reads.take()
		fmt.Printf("| %s | %s | %s | %d | %s | %s | %s | %s |\n", w.title, rig.Seconds(took), rig.Seconds(cpu), requests, millis(request), millis(batch), millis(read), note)
	}
	return errors.Join(errs...)
}

// cpuTime is that of the client, the server and the database so far, or 0 where the system does not tell.
func (s *stage) cpuTime() (sum time.Duration) {
	for _, pid := range s.pids {
		used, _ := rig.CPUTime(pid)
		sum += used
	}
	return sum
}

// millis is empty for what did not happen.
func millis(d time.Duration) string {
	if d == 0 {
		return ""
	}
	return fmt.Sprintf("%.0f ms", d.Seconds()*1000)
}

// runJob runs one cleanup job to its end.
func (s *stage) runJob(ctx context.Context, name string) (cleanup.Result, error) {
	result, err := s.client.RunCleanup(ctx, cleanup.Request{Jobs: []string{name}})
	return result, endedWell(result, err)
}

func endedWell(result cleanup.Result, err error) error {
	if err == nil && len(result.Errors)+len(result.Warnings) > 0 {
		return fmt.Errorf("the job did not end well: %q %q", result.Errors, result.Warnings)
	}
	return err
}

// checkAll does what `tidemark check` does, reads every pack, and fails unless all is sound.
func checkAll(ctx context.Context, c *client.Client) (sum drive.CheckTally, err error) {
	for request := (drive.CheckRequest{ReadShare: 1}); ; {
		progress, err := c.CheckDrives(ctx, request)
		if err != nil {
			return sum, err
		}
		sum.Add(progress.CheckTally)
		if len(progress.Damaged) > 0 || sum.WrongCounts+sum.ExportsDamaged+sum.PacksRewritten > 0 {
			return sum, fmt.Errorf("the check found %d damaged states, and %+v", len(progress.Damaged), sum)
		}
		request.Cursor = progress.Next
		if request.Cursor == "" {
			return sum, nil
		}
	}
}

// browse sends a request as a browser would, but follows no redirect.
func (s *stage) browse(ctx context.Context, method, path, form string, cookies []*http.Cookie) (*http.Response, error) {
	req, err := http.NewRequestWithContext(ctx, method, s.client.URL()+path, strings.NewReader(form))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for _, cookie := range cookies {
		req.AddCookie(cookie)
	}
	return http.DefaultTransport.RoundTrip(req)
}
