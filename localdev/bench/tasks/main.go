// The tasks benchmark times np on the embedded store, as whole processes, and
// prints a Markdown table.
package main

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"tidemark/localdev/bench/internal/rig"
)

const (
	taskCount = 1000
	depth     = 20
	warmUps   = 5
)

// bench runs the command in a scratch home.
type bench struct {
	binary, home, dir string
}

func main() {
	binary := flag.String("binary", "build/tidemark", "the command to time")
	runs := flag.Int("runs", 100, "timed runs of each command")
	flag.Parse()
	if err := run(*binary, max(*runs, 1)); err != nil {
		log.Fatal(err)
	}
}

func run(binary string, runs int) (err error) {
	var b bench
	if b.binary, err = filepath.Abs(binary); err != nil {
		return err
	}
	if b.home, err = os.MkdirTemp("", "bench-tasks"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(b.home)) }()
	if err := b.fill(); err != nil {
		return err
	}

	// The commands take turns, so that a change in the machine's load hits all alike.
	commands := []string{"version", "np r", "np r --json"}
	times := make([][]time.Duration, len(commands))
	for round := range warmUps + runs {
		for i, command := range commands {
			start := time.Now()
			out, err := b.output(strings.Fields(command)...)
			took := time.Since(start)
			if err != nil {
				return err
			} else if n := bytes.Count(out, []byte("Port module")); i > 0 && n != taskCount {
				return fmt.Errorf("%s printed %d tasks of %d", command, n, taskCount)
			}
			if round >= warmUps {
				times[i] = append(times[i], took)
			}
		}
	}
	delays, err := b.liveDelays()
	if err != nil {
		return err
	}

	target := 3*rig.Median(times[0]) + 10*time.Millisecond
	fmt.Printf("| %d tasks, from %d folders below the session | Runs | Median | 95th percentile | Target | Met |\n|---|--:|--:|--:|---|---|\n", taskCount, depth)
	printRow("Bare start-up (`tidemark version`)", times[0], "", "")
	for i := 1; i < len(commands); i++ {
		printRow("`"+commands[i]+"`", times[i], "median within "+millis(target)+" (3 × bare + 10 ms)", rig.Verdict(rig.Median(times[i]) <= target))
	}
	slowest := slices.Max(delays)
	printRow("From starting `np g u` until `np m` shows it", delays, "each within 500 ms; slowest "+millis(slowest), rig.Verdict(slowest <= 500*time.Millisecond))
	return nil
}

// fill makes the session, and moves to the deep folder.
func (b *bench) fill() error {
	b.dir = filepath.Join(b.home, "project")
	deep := filepath.Join(b.dir, strings.Repeat("folder/", depth))
	if err := os.MkdirAll(deep, 0o755); err != nil {
		return err
	}
	add := []string{"np", "t", "a"}
	for i := range taskCount {
		add = append(add, "-t", fmt.Sprintf("Port module %d to the new interface", i), "-d", "Keep the old entry points, and cover each with a test.")
	}
	for _, args := range [][]string{{"np", "s"}, {"np", "g", "s", "-t", "Finish the port"}, add} {
		if _, err := b.output(args...); err != nil {
			return err
		}
	}
	b.dir = deep
	return nil
}

func (b *bench) command(args ...string) *exec.Cmd {
	cmd := exec.Command(b.binary, args...)
	cmd.Dir, cmd.Env = b.dir, []string{"HOME=" + b.home, "TIDEMARK_HOME=" + b.home, "TERM=xterm-256color"}
	return cmd
}

func (b *bench) output(args ...string) ([]byte, error) {
	cmd := b.command(args...)
	cmd.Stderr = os.Stderr
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("tidemark %.40s: %w", strings.Join(args, " "), err)
	}
	return out, nil
}

func percentile(times []time.Duration, p int) time.Duration {
	return slices.Sorted(slices.Values(times))[len(times)*p/100]
}

func millis(d time.Duration) string { return fmt.Sprintf("%.1f ms", d.Seconds()*1000) }

func printRow(name string, times []time.Duration, target, verdict string) {
	fmt.Printf("| %s | %d | %s | %s | %s | %s |\n", name, len(times), millis(rig.Median(times)), millis(percentile(times, 95)), target, verdict)
}
