package reliability

import (
	"bufio"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/internal/testkit/faultproxy"
	"tidemark/shared/cleanup"
	"tidemark/shared/client"
)

// patience is enough retries to outlast a restart on a busy machine.
const patience = 1200

// load has six clients play rounds until disturb returns. It gives disturb a
// function that waits for some more rounds to end.
func load(t *testing.T, c *client.Client, disturb func(await func(rounds int))) {
	var clients sync.WaitGroup
	var stop atomic.Bool
	var started atomic.Int64
	ended := make(chan struct{})
	for range 6 {
		clients.Go(func() {
			for !stop.Load() {
				if err := playRound(t.Context(), c, fmt.Sprint("round-", started.Add(1)), 2); err != nil {
					t.Error(err)
				}
				select {
				case ended <- struct{}{}:
				default:
				}
			}
		})
	}
	defer func() {
		stop.Store(true)
		clients.Wait()
		// Creating a canvas has no name to collide on, so a repeat would show only here.
		page, err := c.Canvases(t.Context(), "")
		if err := mismatch("canvases", int64(len(page.Canvases)), started.Load(), err); err != nil && page.Next == "" {
			t.Error(err)
		}
	}()
	disturb(func(rounds int) {
		for range rounds {
			<-ended
		}
	})
}

func requireEveryFault(t *testing.T, proxy *faultproxy.Proxy) {
	t.Helper()
	if struck := proxy.Struck(); len(struck) != len(faultproxy.All()) {
		t.Errorf("not every fault was tried: %v", struck)
	}
}

func TestWritesThroughFaultsApplyExactlyOnce(t *testing.T) {
	eachDeployment(t, func(t *testing.T, d *deployment) {
		c := clientOf(t, d.env, patience)
		d.toDatabase.Break(0.15, faultproxy.All()...)
		d.toBucket.Break(0.4, faultproxy.All()...)
		load(t, c, func(await func(int)) {
			for range 3 {
				await(6)
				_, _ = c.RunCleanup(t.Context(), cleanup.Request{}) // a fault may fail it; it must delete nothing live
			}
		})
		requireEveryFault(t, d.toDatabase)
		requireEveryFault(t, d.toBucket)
		d.requireNoSecretsInLog()
	})
}

func TestWritesThroughKilledServersApplyExactlyOnce(t *testing.T) {
	eachDeployment(t, func(t *testing.T, d *deployment) {
		load(t, clientOf(t, d.env, patience), func(await func(int)) {
			for range 3 {
				await(2)
				testkit.Check(t, d.sqld.Restart(t.Context()))
				await(2)
				testkit.Check(t, d.serve.Restart(t.Context()))
			}
		})
	})
}

func TestSyncThroughFaultsNeverWritesAWrongByte(t *testing.T) {
	eachDeployment(t, func(t *testing.T, d *deployment) {
		from, to := testkit.NewUser(t, d.env...), testkit.NewUser(t, d.env...)
		d.toDatabase.Break(0.15, faultproxy.All()...)
		d.toBucket.Break(0.4, faultproxy.All()...)
		for seed := byte(0); seed < 3 || len(d.toBucket.Struck()) < len(faultproxy.All()); seed++ {
			writeFiles(t, from.Dir, seed)
			want := filesIn(t, from.Dir)
			for _, device := range []*testkit.User{from, to} {
				for attempt, code := 1, 1; code != 0; attempt++ {
					out := device.Try("sync", ".", "--drive", "shared")
					if code = out.Code; code > 1 || attempt == 10 || strings.Contains(strings.ToLower(out.Stderr), "signature=") {
						t.Fatalf("attempt %d: %+v", attempt, out)
					}
					for name, content := range filesIn(t, device.Dir) {
						if content != want[name] {
							t.Fatalf("%s is wrong after %+v", name, out)
						}
					}
				}
				if !maps.Equal(want, filesIn(t, device.Dir)) {
					t.Fatal("a sync succeeded with files missing")
				}
			}
		}
		d.requireNoSecretsInLog()
	})
}

func TestServeFinishesItsRequestsOnSIGTERM(t *testing.T) {
	const body = `{"session":"s","path":"/a"}`
	server, env := testkit.NewUser(t).Serve()
	conn, err := net.Dial("tcp", server.Addr)
	testkit.Check(t, err)
	defer func() { _ = conn.Close() }()
	answers := bufio.NewReader(conn)
	exchange := func(text string, want int) {
		t.Helper()
		_, err := io.WriteString(conn, text)
		testkit.Check(t, err)
		resp, err := http.ReadResponse(answers, nil)
		testkit.Check(t, err)
		testkit.Check(t, mismatch("status", resp.StatusCode, want, resp.Body.Close()))
	}
	// The 100 shows that the handler has begun.
	exchange(fmt.Sprintf("POST /v1/history/record HTTP/1.1\r\nHost: h\r\nAuthorization: Bearer %s\r\nContent-Length: %d\r\nExpect: 100-continue\r\n\r\n",
		apptest.Getenv(env)("TIDEMARK_TOKEN"), len(body)), http.StatusContinue)
	process, err := os.FindProcess(server.PID())
	testkit.Check(t, err)
	testkit.Check(t, process.Signal(syscall.SIGTERM))
	for {
		probe, err := net.Dial("tcp", server.Addr)
		if err != nil {
			break
		}
		_ = probe.Close()
		time.Sleep(10 * time.Millisecond)
	}
	exchange(body, http.StatusOK)
	if code := server.Wait(); code != 0 {
		t.Errorf("serve exited with %d", code)
	}
}
