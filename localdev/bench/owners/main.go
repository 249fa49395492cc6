// Command owners measures a deployment in which each of many owners has a namespace of one sqld.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"tidemark/internal/testkit/servers"
	"tidemark/localdev/bench/internal/rig"
	"tidemark/shared/api"
	"tidemark/shared/client"
	"tidemark/wiring/backend"
)

var (
	binary   = flag.String("tidemark", "build/tidemark", "the command to measure")
	count    = flag.Int("owners", 1000, "how many owners there are in the end")
	requests = flag.Int("requests", 1000, "how many writes, and as many reads, each row times")
	active   = flag.Int("sqld-active", 0, "sqld's --max-active-namespaces; 0 leaves its default of 100")
)

func main() {
	flag.Parse()
	log.SetFlags(log.Ltime)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := rig.With(ctx, *binary, func(r *rig.Rig) error { return run(ctx, r) })
	stop()
	if err != nil {
		log.Fatal(err)
	}
}

// deployment is `tidemark serve`, and a second backend in this process whose calls to sqld are counted.
type deployment struct {
	sqld, serve *servers.Process
	backend     *backend.Backend
	// now is the second backend's clock.
	now     time.Time
	clients []*client.Client

	mu sync.Mutex
	// calls counts by namespace.
	calls map[string]int
}

func run(ctx context.Context, r *rig.Rig) error {
	d, err := deploy(ctx, r)
	if err != nil {
		return err
	}
	if err = d.measure(ctx); err != nil {
		logged, _ := os.ReadFile(d.serve.Log)
		return fmt.Errorf("%w\nThe log of the server ends:\n%s", err, logged[max(0, len(logged)-2000):])
	}
	return nil
}

func (d *deployment) measure(ctx context.Context) error {
	// The server's own schedule would otherwise fall into some of the rows.
	hold, err := d.backend.Cleanup.Hold(ctx)
	if err != nil {
		return err
	}
	if err := d.measureRequests(ctx); err != nil {
		return err
	}
	if err := d.measureLock(ctx); err != nil {
		return err
	}
	d.serve.Kill()
	if err := hold.Release(ctx); err != nil {
		return err
	}
	return d.measureSchedules(ctx)
}

func deploy(ctx context.Context, r *rig.Rig) (*deployment, error) {
	if *active > 0 {
		if err := os.Setenv("SQLD_MAX_ACTIVE_NAMESPACES", fmt.Sprint(*active)); err != nil {
			return nil, err
		}
	}
	sqld, adminURL, err := servers.StartSqldNamespaces(ctx, filepath.Join(r.Dir, "namespaces"))
	if err != nil {
		return nil, err
	}
	r.Defer(sqld.Kill)
	r.Sqld.Kill()
	r.Sqld = sqld
	d := &deployment{sqld: sqld, now: time.Now(), calls: map[string]int{}}
	env := []string{"TIDEMARK_OWNER_DATABASES=sqld", "TIDEMARK_SQLD_ADMIN_URL=" + adminURL, "TIDEMARK_SQLD_ADMIN_KEY=" + servers.SqldAdminKey}
	counting := httptest.NewServer(d.countingProxy())
	r.Defer(counting.Close)
	own := slices.Concat(env, servers.S3Env(r.S3.URL()), []string{"TIDEMARK_DB_URL=" + counting.URL})
	d.backend, err = backend.Open(ctx, backend.Config{DataDir: r.Dir, Now: func() time.Time { return d.now }, Getenv: func(name string) string {
		for _, entry := range own {
			if value, ok := strings.CutPrefix(entry, name+"="); ok {
				return value
			}
		}
		return ""
	}})
	if err != nil {
		return nil, err
	}
	r.Defer(func() { _ = d.backend.DB.Close() })
	// With nothing due, the server's first schedule takes no lock.
	if _, err := d.backend.RunDue(ctx); err != nil {
		return nil, err
	}
	d.serve, _, err = r.Serve(ctx, append(env, "TIDEMARK_LOG=warn")...)
	return d, err
}

func (d *deployment) countingProxy() http.Handler {
	forward := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: d.sqld.Addr})
	forward.Transport = &http.Transport{MaxIdleConnsPerHost: 64}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		namespace, _, _ := strings.Cut(r.Host, ".")
		d.mu.Lock()
		d.calls[namespace]++
		d.mu.Unlock()
		forward.ServeHTTP(w, r)
	})
}

// grow adds owners until there are n, and returns how long the first request of each took.
func (d *deployment) grow(ctx context.Context, n int) (took []time.Duration, err error) {
	transport := &http.Transport{}
	for len(d.clients) < n {
		token, err := d.backend.Tokens.Create(ctx, api.Principal{Owner: fmt.Sprint("owner", len(d.clients))})
		if err != nil {
			return nil, err
		}
		c, err := client.New(client.Config{URL: d.serve.URL(), Token: token, Transport: transport, Backoff: func(int) (time.Duration, bool) { return 0, false }})
		if err != nil {
			return nil, err
		}
		first, err := timed(ctx, c, write)
		if err != nil {
			return nil, err
		}
		d.clients, took = append(d.clients, c), append(took, first)
	}
	return took, nil
}
