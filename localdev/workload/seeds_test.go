//go:build unix

package workload

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"

	"tidemark/internal/testkit"
)

var (
	firstSeed = flag.Uint64("workload.first", 1, "the first seed")
	seedCount = flag.Uint64("workload.seeds", 4, "how many seeds to run")
	stepCount = flag.Uint64("workload.steps", 120, "how many steps a seed takes")
	only      = flag.String("workload.only", "", "run just these workloads, separated by commas")
)

// workload is one kind of use of a synced folder.
type workload struct {
	// step does one thing on a device.
	step func(d *device)
	// judge checks a device once all are at rest. It is nil where the common checks are enough.
	judge func(d *device)
}

// workloads has the function that sets up each workload, on the first device.
var workloads = map[string]func(*world) workload{
	"append":   newAppenders,
	"bulk":     newBulk,
	"editor":   newEditors,
	"git":      newGit,
	"mmap":     newMappers,
	"private":  newPrivate,
	"readonly": newReadOnly,
	"secrets":  newSecrets,
	"sqlite":   newSQLite,
}

func TestMain(m *testing.M) {
	if name := os.Getenv(programVariable); name != "" {
		os.Exit(runProgram(name, os.Args[1:]))
	}
	syscall.Umask(0o022)
	os.Exit(m.Run())
}

func TestRealProgramsLoseNothing(t *testing.T) {
	_, err := exec.LookPath("git")
	if err != nil && os.Getenv("CI") == "" {
		t.Skip(err)
	}
	testkit.Check(t, err)
	testkit.Check(t, testkit.DependOnSources())
	bin := installCommands(t)
	for seed := *firstSeed; seed < *firstSeed+*seedCount; seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			runSeed(t, bin, seed)
		})
	}
}

// chooseWorkloads returns about half of the names. Any three seeds in a row have them all.
func chooseWorkloads(seed uint64, random *rand.Rand) []string {
	if *only != "" {
		return strings.Split(*only, ",")
	}
	var names []string
	for i, name := range slices.Sorted(maps.Keys(workloads)) {
		if (seed+uint64(i))%3 == 0 || random.IntN(4) == 0 {
			names = append(names, name)
		}
	}
	return names
}

func runSeed(t *testing.T, bin string, seed uint64) {
	w := newWorld(t, bin, seed)
	var chosen []workload
	for _, name := range chooseWorkloads(seed, w.random) {
		if workloads[name] == nil {
			t.Fatalf("there is no workload %q; choose from %v", name, slices.Sorted(maps.Keys(workloads)))
		}
		w.logf("set up %s", name)
		chosen = append(chosen, workloads[name](w))
	}
	w.rest()

	for step := range *stepCount {
		// With a source for each step, a step that fails does not change the choices of later ones.
		w.random = rand.New(rand.NewPCG(seed, step+1))
		d := pick(w, w.devices...)
		switch n := w.random.IntN(100); {
		case n < 8:
			w.exchange()
		case n < 16:
			d.provokeSync()
		case n < 20:
			d.setOnline(false)
		case n < 28:
			d.setOnline(true)
		default:
			pick(w, chosen...).step(d)
		}
	}

	for _, d := range w.devices {
		d.closePrograms()
		d.setOnline(true)
	}
	w.rest()
	for _, d := range w.devices {
		w.judgeLines(d)
		w.judgeModes(d)
		for _, load := range chosen {
			if load.judge != nil {
				load.judge(d)
			}
		}
	}
	w.judgeStore()
	w.requireWatchers()
}
