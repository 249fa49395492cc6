//go:build unix

package workload

import (
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
)

// world is one seed's server and devices, and what their users have been promised.
type world struct {
	t       *testing.T
	seed    uint64
	random  *rand.Rand
	devices []*device
	// store is the server's folder of objects.
	store string
	// lines are the acknowledged tokens that every device must have in some file.
	lines map[string]bool
	// ignored are the tokens that were written only to ignored files.
	ignored []string

	tokens   int
	started  time.Time
	steps    []string
	reported map[string]bool
}

func newWorld(t *testing.T, bin string, seed uint64) *world {
	server := testkit.NewUser(t, "AWS_ACCESS_KEY_ID=dummy", "AWS_SECRET_ACCESS_KEY=dummy")
	process, env := server.Serve()
	w := &world{
		t: t, seed: seed, random: rand.New(rand.NewPCG(seed, 0)), store: filepath.Join(server.Home, "objects"),
		lines: map[string]bool{}, started: time.Now(), reported: map[string]bool{},
	}
	t.Cleanup(w.printSteps)
	// One device is never root. The others may be, if the test is.
	count := 2 + w.random.IntN(2)
	unprivileged := w.random.IntN(count)
	for i := range count {
		drop := w.random.IntN(2) == 0 || i == unprivileged
		w.devices = append(w.devices, newDevice(w, string(rune('A'+i)), bin, process.URL(), env, drop))
	}
	return w
}

func pick[T any](w *world, choices ...T) T { return choices[w.random.IntN(len(choices))] }

// token returns a text that appears nowhere else in this world.
func (w *world) token(kind string) string {
	w.tokens++
	return fmt.Sprintf("@%s-%d@", kind, w.tokens)
}

func (w *world) logf(format string, args ...any) {
	w.steps = append(w.steps, fmt.Sprintf("%6.2fs ", time.Since(w.started).Seconds())+fmt.Sprintf(format, args...))
}

// failf reports a judge's finding, once.
func (w *world) failf(judge, format string, args ...any) {
	w.t.Helper()
	finding := fmt.Sprintf("judge %s: ", judge) + fmt.Sprintf(format, args...)
	if !w.reported[finding] {
		w.reported[finding] = true
		w.logf("FAILED: judge %s", judge)
		w.t.Error(finding)
	}
}

func (w *world) printSteps() {
	if !w.t.Failed() && !testing.Verbose() {
		return
	}
	w.t.Logf("seed %d took these steps; repeat them with: make sync-workload FIRST_SEED=%[1]d SEEDS=1 STEPS=%d WORKLOADS=%s\n%s",
		w.seed, *stepCount, *only, strings.Join(w.steps, "\n"))
}

// sharedTempDir is like t.TempDir, but other users can enter it, and it may hold read-only folders.
func sharedTempDir(t *testing.T) string {
	dir := testkit.Must(os.MkdirTemp("", "tidemark-workload-"))
	testkit.Check(t, os.Chmod(dir, 0o755))
	t.Cleanup(func() {
		testkit.Check(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
			if err != nil || !entry.IsDir() {
				return err
			}
			return os.Chmod(path, 0o700)
		}))
		testkit.Check(t, os.RemoveAll(dir))
	})
	return dir
}

// installCommands copies tidemark and this test to a folder from which any user can run them.
func installCommands(t *testing.T) string {
	bin := sharedTempDir(t)
	for name, source := range map[string]string{"tidemark": testkit.Binary(t), "program": testkit.Must(os.Executable())} {
		testkit.Check(t, os.WriteFile(filepath.Join(bin, name), testkit.Must(os.ReadFile(source)), 0o755))
	}
	return bin
}
