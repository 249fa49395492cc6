package reliability

import (
	"flag"
	"fmt"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/shared/api"
	"tidemark/shared/cleanup"
)

var soakTime = flag.Duration("soak", 10*time.Minute, "how long BenchmarkSoak holds its load")

// BenchmarkSoak holds 64 clients, which never retry, on `tidemark serve` while
// cleanup deletes their older work. Any error fails it.
func BenchmarkSoak(b *testing.B) {
	server, env := testkit.NewUser(b, testkit.RemoteEnv(b)...).Serve()
	c, end := clientOf(b, env, 0), time.Now().Add(*soakTime)
	var clients sync.WaitGroup
	var rounds, cleanups, deleted atomic.Int64
	for range 64 {
		clients.Go(func() {
			for time.Now().Before(end) && !b.Failed() {
				if err := playRound(b.Context(), c, fmt.Sprint("round-", rounds.Add(1)), 2); err != nil {
					b.Error(err)
				}
			}
		})
	}
	keep, err := cleanup.ParseKeep("sessions=2m,undo=2m,task-runs=2m,canvases=2m,idempotency-keys=2m,orphans=2m")
	testkit.Check(b, err)
	clients.Go(func() {
		for ; time.Now().Before(end) && !b.Failed(); time.Sleep(5 * time.Second) {
			result, err := c.RunCleanup(b.Context(), cleanup.Request{Keep: keep})
			if err != nil && !api.HasCode(err, cleanup.CodeLocked) || len(result.Errors) > 0 {
				b.Errorf("cleanup: %v %v", err, result.Errors)
			}
			cleanups.Add(1)
			deleted.Add(result.TasksDeleted + result.CanvasesDeleted + result.Count("sessions_deleted"))
		}
	})
	var memory []float64
	for range 40 {
		time.Sleep(time.Until(end) / time.Duration(40-len(memory)))
		memory = append(memory, residentMiB(b, server.PID()))
	}
	clients.Wait()
	for quarter, samples := range slices.Collect(slices.Chunk(memory, 10)) {
		b.ReportMetric(slices.Max(samples), fmt.Sprintf("MiB-in-quarter-%d", quarter+1))
	}
	b.ReportMetric(float64(rounds.Load()), "rounds")
	b.ReportMetric(float64(cleanups.Load()), "cleanups")
	b.ReportMetric(float64(deleted.Load()), "deleted")
	b.ReportMetric(0, "ns/op")
}

func residentMiB(t testing.TB, pid int) float64 {
	out, err := exec.Command("ps", "-o", "rss=", "-p", strconv.Itoa(pid)).Output()
	testkit.Check(t, err)
	kib, err := strconv.ParseFloat(strings.TrimSpace(string(out)), 64)
	testkit.Check(t, err)
	return kib / 1024
}
