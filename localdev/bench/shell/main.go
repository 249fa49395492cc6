// Command shell measures the cd hook and bd beside zoxide, checks that each did
// its work, and prints the medians as Markdown.
package main

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"tidemark/localdev/bench/internal/rig"
)

const directories = 200

// bench is a scratch home, with the directories to visit.
type bench struct {
	tidemark string
	root     string
	dirs     []string
	env      []string
}

func main() {
	binary := flag.String("tidemark", "build/tidemark", "the binary to measure")
	rounds := flag.Int("rounds", 5, "shells started for each hook; 0 skips the hooks")
	runs := flag.Int("runs", 200, "runs of each command")
	flag.Parse()
	if err := run(*binary, *rounds, max(*runs, 1)); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(binary string, rounds, runs int) error {
	binary, err := filepath.Abs(binary)
	if err != nil {
		return err
	}
	version, err := exec.Command("zoxide", "--version").Output()
	if err != nil {
		return fmt.Errorf("%w; install zoxide", err)
	}
	// Beside the binary is a real disk, where /tmp may be memory and sync for free.
	root, err := os.MkdirTemp(filepath.Dir(binary), "bench-shell-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(root) }()
	b := &bench{tidemark: binary, root: root}
	for i := range directories {
		b.dirs = append(b.dirs, filepath.Join(root, "work", fmt.Sprintf("project-%03d", i)))
		if err := os.MkdirAll(b.dirs[i], 0o700); err != nil {
			return err
		}
	}
	fmt.Printf("Beside %s.\n\n", strings.TrimSpace(string(version)))
	if rounds > 0 {
		if err := b.hooks(rounds); err != nil {
			return err
		}
	}
	return b.commands(runs)
}

// reset gives both programs an empty store.
func (b *bench) reset() error {
	home, err := os.MkdirTemp(b.root, "home-")
	b.env = []string{
		"PATH=" + filepath.Dir(b.tidemark) + string(os.PathListSeparator) + os.Getenv("PATH"),
		"HOME=" + home, "TIDEMARK_HOME=" + home, "_ZO_DATA_DIR=" + home, "TERM=dumb", "LANG=C.UTF-8",
	}
	return err
}

// timed runs a program, and returns its output and the time from start to exit.
func (b *bench) timed(env []string, name string, args ...string) (string, time.Duration, error) {
	cmd := exec.Command(name, args...)
	cmd.Dir, cmd.Env, cmd.Stderr = b.root, slices.Concat(b.env, env), os.Stderr
	start := time.Now()
	output, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%s %.80s: %w", name, strings.Join(args, " "), err)
	}
	return string(output), time.Since(start), err
}

// median is in milliseconds.
func median(samples []time.Duration) float64 {
	return rig.Median(samples).Seconds() * 1000
}
