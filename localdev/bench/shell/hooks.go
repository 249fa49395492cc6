package main

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"tidemark/localdev/bench/internal/rig"
)

const changes = 2 * directories

// hooks prints what each hook adds to a cd and the prompt after it.
func (b *bench) hooks(rounds int) error {
	fmt.Printf("| Added to a cd (median of %d shells, %d changes each) | Tidemark | zoxide | Ratio | Target | Met |\n|---|---|---|---|---|---|\n", rounds, changes)
	for _, shell := range [][]string{{"bash", "--norc", "--noediting", "-i"}, {"zsh", "-f", "-i", "+Z"}, {"fish", "--no-config"}} {
		samples := map[string][]time.Duration{}
		for range rounds {
			for _, program := range []string{"", "tidemark", "zoxide"} {
				elapsed, err := b.walk(shell, program)
				if err != nil {
					return fmt.Errorf("%s with %q: %w", shell[0], program, err)
				}
				samples[program] = append(samples[program], elapsed/changes)
			}
		}
		ours, theirs := median(samples["tidemark"])-median(samples[""]), median(samples["zoxide"])-median(samples[""])
		fmt.Printf("| %s | %.3f ms | %.3f ms | %.3f | at most 0.1 | %s |\n", shell[0], ours, theirs, ours/theirs, rig.Verdict(ours <= theirs/10))
	}
	fmt.Println()
	return nil
}

// walk feeds a shell one cd per line, with a program's hook loaded or with none,
// and times the lines between two marks.
func (b *bench) walk(shell []string, program string) (time.Duration, error) {
	if err := b.reset(); err != nil {
		return 0, err
	}
	var script strings.Builder
	if program != "" && shell[0] == "fish" {
		// Without its configuration fish is private, and neither program would record.
		fmt.Fprintf(&script, "set -e fish_private_mode; set -e fish_history; %s init fish | source\n", program)
	} else if program != "" {
		fmt.Fprintf(&script, "eval \"$(%s init %s)\"\n", program, shell[0])
	}
	script.WriteString("echo\n")
	for i := range changes {
		fmt.Fprintf(&script, "cd ../%s\n", filepath.Base(b.dirs[(i+1)%directories]))
	}
	script.WriteString("echo\n")
	// Each program must then know the directories that it was shown.
	want := 0
	switch program {
	case "tidemark":
		script.WriteString("bd ls 999\n")
		want = changes
	case "zoxide":
		script.WriteString("zoxide query --list\n")
		want = directories
	}
	lines, elapsed, err := b.feed(shell, script.String())
	if err == nil && lines != want {
		err = fmt.Errorf("it lists %d directories, want %d", lines, want)
	}
	return elapsed, err
}

// feed returns how many directories a script printed, and the time between its
// two other lines.
func (b *bench) feed(shell []string, script string) (listed int, elapsed time.Duration, err error) {
	path := filepath.Join(b.root, "script")
	if err := os.WriteFile(path, []byte(script), 0o600); err != nil {
		return 0, 0, err
	}
	in, err := os.Open(path)
	if err != nil {
		return 0, 0, err
	}
	defer func() { _ = in.Close() }()
	cmd := exec.Command(shell[0], shell[1:]...)
	// An interactive shell would otherwise take over the caller's terminal.
	cmd.Dir, cmd.Env, cmd.Stdin, cmd.SysProcAttr = b.dirs[0], b.env, in, &syscall.SysProcAttr{Setsid: true}
	out, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return 0, 0, err
	}
	var marks []time.Time
	for lines := bufio.NewScanner(out); lines.Scan(); {
		if strings.Contains(lines.Text(), "project-") {
			listed++
		} else {
			marks = append(marks, time.Now())
		}
	}
	if err := cmd.Wait(); err != nil || len(marks) != 2 {
		return 0, 0, errors.Join(err, fmt.Errorf("the shell printed %d marks of 2", len(marks)))
	}
	return listed, marks[1].Sub(marks[0]), nil
}
