//go:build unix

package workload

import (
	"context"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"sync"
	"sync/atomic"
	"testing"

	"tidemark/internal/testkit"
)

// network stands between a device and the server. While it is offline it holds requests and
// answers, so that devices drift apart, and act on plans that have grown old. Stopping the watcher
// would do that too, but could stop it while it holds a lock that a program needs.
type network struct {
	url string
	// plans counts the requests for a plan.
	plans atomic.Int64

	mu sync.Mutex
	// up is closed while the network is online.
	up chan struct{}
}

func newNetwork(t *testing.T, serverURL string) *network {
	n := &network{up: make(chan struct{})}
	close(n.up)
	proxy := httputil.NewSingleHostReverseProxy(testkit.Must(url.Parse(serverURL)))
	proxy.ModifyResponse = func(r *http.Response) error { return n.await(r.Request.Context()) }
	proxy.ErrorHandler = func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) }
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/v1/sync/plan" {
			n.plans.Add(1)
		}
		if n.await(t.Context()) == nil {
			proxy.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(server.Close)
	n.url = server.URL
	return n
}

func (n *network) gate() <-chan struct{} {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.up
}

func (n *network) await(ctx context.Context) error {
	select {
	case <-n.gate():
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (n *network) online() bool { return isClosed(n.gate()) }

// setOnline must be given the opposite of the present state.
func (n *network) setOnline(online bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if online {
		close(n.up)
	} else {
		n.up = make(chan struct{})
	}
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
