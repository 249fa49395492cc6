package main

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"tidemark/localdev/bench/internal/rig"
)

const events = 10_000

// session stands in for a shell: it writes the spool as the hook does, and sets
// the variables that the bd function sets.
type session struct {
	*bench
	spool  string
	visits int
	dir    string
}

func (s *session) cd(count int) error {
	var records []byte
	for range count {
		s.visits++
		s.dir = s.ago(0)
		records = fmt.Appendf(records, "\x00v1 %d %d \x00%s\x00\n", s.visits, time.Now().Unix(), s.dir)
	}
	f, err := os.OpenFile(s.spool, os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	if _, err := f.Write(records); err != nil {
		return err
	}
	return f.Close()
}

// ago returns the directory of an earlier visit.
func (s *session) ago(steps int) string { return s.dirs[(s.visits-steps)%directories] }

// step is one command, and what it must end its output with.
type step struct {
	label string
	args  []string
	want  string
	moves bool
}

func (s *session) run(c step) (time.Duration, error) {
	output, elapsed, err := s.timed([]string{"TIDEMARK_SPOOL=" + s.spool, "PWD=" + s.dir}, c.args[0], c.args[1:]...)
	if err == nil && !strings.HasSuffix(strings.TrimRight(output, ".\n"), c.want) {
		err = fmt.Errorf("%s printed %q, want %s", c.label, output, c.want)
	}
	if c.moves {
		s.dir = c.want
	}
	return elapsed, err
}

// round is what follows each cd. The peer runs between ours, under the same load.
func (s *session) round() []step {
	target := s.ago(50)
	word := filepath.Base(target)
	return []step{
		{"`zoxide query`", []string{"zoxide", "query", word}, target, false},
		{"`bd`, after a cd", []string{s.tidemark, "bd"}, s.ago(1), true},
		{"`bd 3`, after a `bd`", []string{s.tidemark, "bd", "3"}, s.ago(4), true},
		{"`bd c`", []string{s.tidemark, "bd", "c"}, s.ago(1), true},
		{"`bd ls`", []string{s.tidemark, "bd", "ls"}, s.ago(2), false},
		{"`bd to`", []string{s.tidemark, "bd", "to", word}, target, false},
		{"`tidemark version`, for start-up alone", []string{s.tidemark, "version"}, runtime.GOARCH + ")", false},
	}
}

// commands prints how long each process takes with a full session.
func (b *bench) commands(runs int) error {
	if err := b.reset(); err != nil {
		return err
	}
	for _, dir := range b.dirs {
		if _, _, err := b.timed(nil, "zoxide", "add", dir); err != nil {
			return err
		}
	}
	s := &session{bench: b, spool: filepath.Join(b.root, fmt.Sprintf("%d-0-0.spool", os.Getpid()))}
	if err := s.cd(events); err != nil {
		return err
	}
	if _, err := s.run(step{"the first bd", []string{b.tidemark, "bd", "999"}, s.ago(999), true}); err != nil {
		return err
	}
	samples := make([][]time.Duration, len(s.round()))
	for range runs {
		if err := s.cd(1); err != nil {
			return err
		}
		for i, c := range s.round() {
			elapsed, err := s.run(c)
			if err != nil {
				return err
			}
			samples[i] = append(samples[i], elapsed)
		}
	}
	fmt.Printf("| Process (median of %d runs; %d events in %d directories) | Time | Ratio | Target | Met |\n|---|---|---|---|---|\n", runs, events, directories)
	for i, c := range s.round() {
		ratio := median(samples[i]) / median(samples[0])
		var target, verdict string
		if c.args[1] == "bd" {
			target, verdict = "at most 5", rig.Verdict(ratio <= 5)
		}
		fmt.Printf("| %s | %.2f ms | %.1f | %s | %s |\n", c.label, median(samples[i]), ratio, target, verdict)
	}
	return nil
}
