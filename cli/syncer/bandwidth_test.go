package syncer

import (
	"context"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"tidemark/internal/pack"
	"tidemark/internal/testkit"
	"tidemark/internal/throttle"
	"tidemark/shared/drive"
)

// inFakeTime runs a test whose waits take no time. The compressor is shared by the process, so its channels must
// be made outside the bubble.
func inFakeTime(t *testing.T, test func(*testing.T)) {
	t.Helper()
	var codec pack.Codec
	for _, data := range []string{strings.Repeat("text", 1<<16), noise(0, 1<<18)} {
		testkit.Must(codec.Decode(codec.Encode(drive.BlockHash([]byte(data)), []byte(data))))
	}
	synctest.Test(t, test)
}

// limitedDevice has real block and pack sizes, and a drive of its own. Its server's clock follows the test's.
func (w *world) limitedDevice(name string) *device {
	d, start, began := w.device(name), w.clock.Now(), time.Now()
	d.blockSize, d.packSize, d.pageSize = drive.MaxBlockSize, 16<<20, drive.MaxPageItems
	d.intercept = func(req *http.Request, send func() (*http.Response, error)) (*http.Response, error) {
		w.clock.Set(start.Add(time.Since(began)))
		sent := time.Now()
		resp, err := send()
		if took := time.Since(sent); took > 5*time.Minute {
			w.t.Errorf("a %s took %v", req.Method, took)
		}
		return resp, err
	}
	return d
}

// syncTogether syncs each device with the drive of its name's first letter, and returns how long that took.
func syncTogether(ctx context.Context, devices map[string]*device) time.Duration {
	start := time.Now()
	var all sync.WaitGroup
	for name, d := range devices {
		all.Go(func() {
			if report, err := d.Sync(ctx, Options{Drive: name[:1]}); err != nil || len(report.Failures) > 0 {
				d.t.Errorf("%s: %v %v", name, err, report.Failures)
			}
		})
	}
	all.Wait()
	return time.Since(start)
}

func TestFoldersShareOneLimitInEachDirection(t *testing.T) {
	inFakeTime(t, func(t *testing.T) {
		const up, down, size = 16 << 10, 32 << 10, 3 << 20
		w, ctx := newWorld(t), throttle.With(t.Context(), throttle.Limit{Up: up, Down: down})
		senders, receivers, files := map[string]*device{}, map[string]*device{}, map[string]layout{}
		for _, name := range []string{"x", "y"} {
			senders[name], receivers[name], files[name] = w.limitedDevice(name), w.limitedDevice(name+"-copy"), layout{"f": noise(name[0], size), "g": noise(name[0]+2, size)}
			senders[name].put(files[name])
		}
		for _, step := range []struct {
			devices map[string]*device
			rate    float64
		}{{senders, up}, {receivers, down}} {
			if rate := 4 * size / syncTogether(ctx, step.devices).Seconds(); rate > 1.01*step.rate || rate < 0.98*step.rate {
				t.Errorf("%.0f bytes a second, want %.0f", rate, step.rate)
			}
		}
		for name, d := range receivers {
			d.has(files[name])
			testkit.Equal(t, "packs sent", senders[name].count(http.MethodPut), 2)
		}
	})
}

func TestALimitedDownloadOutlastsItsURLs(t *testing.T) {
	inFakeTime(t, func(t *testing.T) {
		const piece = 16 << 10
		w, files := newWorld(t), layout{"f": noise(1, 20*piece)}
		a, b := w.device("a"), w.device("b")
		a.blockSize, b.blockSize = drive.MaxBlockSize, drive.MaxBlockSize
		a.put(files)
		a.sync()
		// As if other folders took most of the bandwidth: each URL lasts for two pieces of the one block.
		b.intercept = func(req *http.Request, send func() (*http.Response, error)) (*http.Response, error) {
			if req.Method == http.MethodGet {
				defer w.clock.Advance(40 * time.Minute)
			}
			return send()
		}
		report, err := b.Sync(throttle.With(t.Context(), throttle.Limit{Down: piece}), Options{Drive: "drive"})
		testkit.Check(t, err)
		b.has(files)
		testkit.Equal(t, "bytes received", report.BytesReceived, 20*piece)

		a.put(layout{"g": noise(2, 2*piece)})
		a.sync()
		b.intercept = func(req *http.Request, send func() (*http.Response, error)) (*http.Response, error) {
			if req.Method == http.MethodGet {
				return &http.Response{StatusCode: http.StatusForbidden, Body: io.NopCloser(strings.NewReader(""))}, nil
			}
			return send()
		}
		if reason := b.syncFailing("g"); !strings.Contains(reason, "expired") {
			t.Errorf("with URLs that never work: %s", reason)
		}
	})
}
