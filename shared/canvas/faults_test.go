package canvas_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/internal/testkit/servers"
	"tidemark/shared/api"
	"tidemark/shared/canvas"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/objects"
)

// process is another cleanup on the server's data, through stores that a test
// can break.
func process(s *apptest.Server, db database.DB, store objects.Store) *cleanup.Engine {
	job := canvas.New(canvas.Config{DB: db, Objects: store, Now: s.Clock.Now}).Job()
	return testkit.Must(cleanup.New(cleanup.Config{DB: db, Objects: store, Jobs: []cleanup.Job{job}, Now: s.Clock.Now}))
}

// expire makes n canvases with two images each, and lets them expire.
func expire(t *testing.T, s *apptest.Server, n int) cleanup.Request {
	t.Helper()
	for range n {
		draw(t, s, 1, false)
	}
	s.Clock.Advance(month)
	request := canvasesOnly()
	request.BatchSize = 1
	return request
}

// checkAllGoneOnce requires empty stores, and an audit of n canvases from [expire].
func checkAllGoneOnce(t *testing.T, s *apptest.Server, n int64) {
	t.Helper()
	testkit.Equal(t, "objects left", storedKeys(t, s), map[string]int64{})
	testkit.Equal(t, "rows left", count(t, s, "canvas")+count(t, s, "drawing_tile")+count(t, s, "layer")+count(t, s, "cleanup_outbox"), 0)
	testkit.Equal(t, "audit", testkit.Exec(t, s.DB, `SELECT sum(canvases_deleted), sum(tiles_deleted), sum(layers_deleted), sum(ogp_images_deleted),
		sum(storage_reclaimed_bytes) FROM deletion_record`).First(), database.Row{n, n, n, n, 2 * n * int64(len(picture(1)))})
}

func TestEightRunsAtOnceDeleteEverythingOnce(t *testing.T) {
	apptest.Each(t, func(t *testing.T, s *apptest.Server) {
		request, start := expire(t, s, 10), make(chan struct{})
		var all errgroup.Group
		for range 8 {
			all.Go(func() error {
				<-start
				result, err := process(s, s.DB, s.Objects).Run(t.Context(), request)
				if api.HasCode(err, cleanup.CodeLocked) {
					return nil
				}
				testkit.Equal(t, "errors", result.Errors, nil)
				return err
			})
		}
		close(start)
		testkit.Check(t, all.Wait())
		checkAllGoneOnce(t, s, 10)
		testkit.Equal(t, "lock", testkit.Must(s.Client.CleanupLock(t.Context())).Status, "unlocked")
	})
}

func TestHolderThatLostItsLeaseStops(t *testing.T) {
	apptest.Each(t, func(t *testing.T, s *apptest.Server) {
		request := expire(t, s, 3)
		taken, resume := make(chan struct{}), make(chan struct{})
		successor := &testkit.Hooked{DB: s.DB, Before: func(call testkit.Call) error {
			if sends(call, "INTO deletion_record") {
				close(taken)
				<-resume
			}
			return nil
		}}
		var second errgroup.Group
		batches := 0
		sleeper := &testkit.Hooked{DB: s.DB, Before: func(call testkit.Call) error {
			if !sends(call, "DELETE FROM canvas WHERE") {
				return nil
			}
			if batches++; batches == 2 {
				s.Clock.Advance(30 * time.Minute)
				testkit.Equal(t, "lock at 30 minutes", testkit.Must(s.Client.CleanupLock(t.Context())).Status, "locked")
				s.Clock.Advance(time.Second)
				testkit.Equal(t, "lock after 30 minutes", testkit.Must(s.Client.CleanupLock(t.Context())).Status, "stale")
				second.Go(func() error {
					_, err := process(s, successor, s.Objects).Run(t.Context(), request)
					return err
				})
				<-taken
			}
			return nil
		}}
		result := testkit.Must(process(s, sleeper, s.Objects).Run(t.Context(), request))
		testkit.Equal(t, "deleted by the first holder", result.CanvasesDeleted, 1)
		testkit.Equal(t, "its errors", len(result.Errors), 1)
		testkit.Equal(t, "canvases and objects left", []int64{count(t, s, "canvas"), int64(len(storedKeys(t, s)))}, []int64{2, 6})
		testkit.Equal(t, "the successor's lock", testkit.Must(s.Client.CleanupLock(t.Context())).Status, "locked")
		close(resume)
		testkit.Check(t, second.Wait())
		checkAllGoneOnce(t, s, 3)
	})
}

// faultyStore lets a test take over Delete.
type faultyStore struct {
	objects.Store
	delete func(keys []string) ([]objects.Failure, error)
}

func (f faultyStore) Delete(_ context.Context, keys []string) ([]objects.Failure, error) {
	return f.delete(keys)
}

func TestCrashAfterAnyBatch(t *testing.T) {
	apptest.Each(t, func(t *testing.T, s *apptest.Server) {
		for last, crashed := int64(1), true; crashed; last++ {
			request, writes := expire(t, s, 2), int64(0)
			// A process that is dead sends nothing more, to either store.
			step := func(write bool) error {
				if writes >= last {
					return errors.New("killed")
				} else if write {
					writes++
				}
				return nil
			}
			db := &testkit.Hooked{DB: s.DB, Before: func(call testkit.Call) error { return step(call.Write) }}
			store := faultyStore{Store: s.Objects, delete: func(keys []string) ([]objects.Failure, error) {
				if err := step(true); err != nil {
					return nil, err
				}
				return s.Objects.Delete(t.Context(), keys)
			}}
			_, err := process(s, db, store).Run(t.Context(), request)
			if crashed = err != nil; !crashed && last < 8 {
				t.Fatalf("the run ended after only %d writes", writes)
			}
			checkIntact(t, s)
			s.Clock.Advance(31 * time.Minute)
			testkit.Equal(t, fmt.Sprintf("errors after a crash at write %d", last), testkit.Must(s.Cleanup.Run(t.Context(), request)).Errors, nil)
			checkAllGoneOnce(t, s, 2*last)
		}
	})
}

func TestKeysThatFailAreRecordedAndRetried(t *testing.T) {
	check := func(t *testing.T, s *apptest.Server, failing func(key string) *cleanup.Engine) {
		request := expire(t, s, 2)
		key := testkit.Exec(t, s.DB, "SELECT min(r2_key) FROM drawing_tile").First().Text(0)
		result := testkit.Must(failing(key).Run(t.Context(), request))
		if len(result.Errors) != 1 || !strings.Contains(result.Errors[0], key) || !strings.Contains(result.Errors[0], "AccessDenied") {
			t.Errorf("errors = %q, want one with the key and the reason", result.Errors)
		}
		testkit.Equal(t, "recorded errors", testkit.Must(s.Client.CleanupHistory(t.Context(), 1))[0].Errors, result.Errors)
		testkit.Equal(t, "bytes reclaimed", result.StorageReclaimedBytes, int64(3*len(picture(1))))
		testkit.Equal(t, "queued", count(t, s, "cleanup_outbox WHERE attempts > 0 AND instr(last_error, 'AccessDenied')"), 1)
		testkit.Equal(t, "errors of the next run", testkit.Must(failing("").Run(t.Context(), request)).Errors, nil)
		checkAllGoneOnce(t, s, 2)
	}
	t.Run("embedded", func(t *testing.T) {
		s := apptest.Start(t)
		check(t, s, func(bad string) *cleanup.Engine {
			return process(s, s.DB, faultyStore{Store: s.Objects, delete: func(keys []string) (failures []objects.Failure, err error) {
				for _, key := range keys {
					if key == bad {
						failures = append(failures, objects.Failure{Key: key, Reason: "AccessDenied"})
					} else if _, err := s.Objects.Delete(t.Context(), []string{key}); err != nil {
						return nil, err
					}
				}
				return failures, nil
			}})
		})
	})
	t.Run("remote", func(t *testing.T) {
		var bad atomic.Pointer[string]
		proxy := httputil.NewSingleHostReverseProxy(testkit.Must(url.Parse(testkit.S3Server(t).URL())))
		proxy.ModifyResponse = func(resp *http.Response) error {
			if !resp.Request.URL.Query().Has("delete") {
				return nil
			}
			key := "<Key>" + *bad.Load() + "</Key>"
			body := strings.Replace(string(testkit.Must(io.ReadAll(resp.Body))), "<Deleted>"+key+"</Deleted>", "<Error>"+key+"<Code>AccessDenied</Code></Error>", 1)
			resp.Header.Del("Content-Length")
			err := resp.Body.Close()
			resp.Body = io.NopCloser(strings.NewReader(body))
			return err
		}
		front := httptest.NewServer(proxy)
		defer front.Close()
		s := apptest.Start(t, append(servers.S3Env(front.URL), "TIDEMARK_DB_URL="+testkit.Sqld(t).URL())...)
		check(t, s, func(key string) *cleanup.Engine {
			bad.Store(new(s.Info.Prefix + key))
			return s.Cleanup
		})
	})
}

func TestBacklogLargerThanOneDeadline(t *testing.T) {
	apptest.Each(t, func(t *testing.T, s *apptest.Server) {
		request := expire(t, s, 5)
		s.Hooks.After = func(call testkit.Call) error {
			if sends(call, "DELETE FROM canvas WHERE") {
				s.Clock.Advance(5 * time.Minute)
			}
			return nil
		}
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
		defer cancel()
		first := testkit.Must(s.Cleanup.Run(ctx, request))
		testkit.Equal(t, "more is left", first.More, true)
		testkit.Equal(t, "deleted in time", first.CanvasesDeleted, 2)
		for _, job := range testkit.Must(s.Client.CleanupJobs(t.Context())) {
			if job.Name == "canvases" {
				testkit.Equal(t, "backlog of three canvases and four objects", job.Backlog, 7)
			}
		}
		request.DueOnly = true
		testkit.Equal(t, "deleted by one call of the client", testkit.Must(s.Client.RunCleanup(t.Context(), request)).CanvasesDeleted, 3)
		checkAllGoneOnce(t, s, 5)
	})
}
