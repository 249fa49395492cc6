package syncer

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"tidemark/cli/syncer/internal/ignore"
	"tidemark/internal/testkit"
)

// watch runs Watch until the test ends. The channel has its result.
func (d *device) watch(poll time.Duration, trouble func(error, time.Duration)) <-chan error {
	ctx, cancel := context.WithCancel(context.Background())
	result, synced := make(chan error, 1), make(chan bool, 1000)
	go func() {
		result <- d.Watch(ctx, Options{}, Watcher{Poll: poll, Synced: func(*Report) { synced <- true }, Trouble: trouble})
		close(result)
	}()
	d.t.Cleanup(func() {
		cancel()
		testkit.Check(d.t, <-result)
	})
	<-synced
	return result
}

func (d *device) comesToHold(want layout) {
	d.t.Helper()
	eventually(d.t, func() bool { return d.sync() != nil && maps.Equal(want, d.files("")) })
}

func TestWatchFollowsFileEvents(t *testing.T) {
	a, b := newWorld(t).pair(layout{})
	result := a.watch(time.Hour, func(err error, _ time.Duration) { t.Error(err) })
	a.put(layout{"new/deep/f": "1"})
	b.comesToHold(layout{"new/deep/f": "1"})
	a.mv("new", "moved")
	b.comesToHold(layout{"moved/deep/f": "1"})
	a.put(layout{"moved/deep/f": "2"})
	b.comesToHold(layout{"moved/deep/f": "2"})
	a.rm(ignore.MarkerName)
	if err := <-result; !errors.Is(err, ErrUnsafe) {
		t.Fatalf("got %v", err)
	}
}

func TestWatchPollsAndWaitsForTheServer(t *testing.T) {
	a, b := newWorld(t).pair(layout{})
	var away atomic.Bool
	a.intercept = func(_ *http.Request, send func() (*http.Response, error)) (*http.Response, error) {
		if away.Load() {
			return nil, errCrashed
		}
		return send()
	}
	waits := make(chan time.Duration, 1000)
	a.watch(10*time.Millisecond, func(_ error, wait time.Duration) { waits <- wait })
	away.Store(true)
	if first, _, third := <-waits, <-waits, <-waits; third <= first {
		t.Errorf("it waited %v and then %v", first, third)
	}
	away.Store(false)
	b.put(layout{"f": "1"})
	b.sync()
	eventually(t, func() bool { return exists(a.path("f")) })
}
