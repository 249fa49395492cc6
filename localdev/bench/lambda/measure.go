package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"tidemark/localdev/internal/harness"
	"tidemark/shared/catalog"
)

const warmCalls = 5

// subject is one function, and what has been measured of it.
type subject struct {
	program          harness.Program
	event            []byte
	bare, cold, warm []time.Duration
	// peak is the most resident memory of any of its processes, in bytes.
	peak int64
}

// measureBare times the process alone. With no database set, a function loads,
// initialises and refuses the request without using the network, which is the
// work that the empty handler has too.
func (s *subject) measureBare(ctx context.Context) error {
	program := s.program
	program.Env = slices.Concat(program.Env, []string{"TIDEMARK_DB_URL="})
	program.Env = slices.DeleteFunc(program.Env, func(entry string) bool { return strings.Contains(entry, "_PARAMETER=") })
	emulator, err := program.Start(ctx)
	if err != nil {
		return err
	}
	defer emulator.Stop()
	start := time.Now()
	_, err = emulator.Invoke(ctx, s.event)
	s.bare = append(s.bare, time.Since(start))
	if errors.Is(err, harness.ErrFunction) && program.Spec.Name == catalog.FnMigrate {
		return nil
	}
	return err
}

// measure does not time the emulator's own start, which comes before the function's.
func (s *subject) measure(ctx context.Context) error {
	if err := s.measureBare(ctx); err != nil {
		return err
	}
	emulator, err := s.program.Start(ctx)
	if err != nil {
		return err
	}
	defer emulator.Stop()
	for call := range 1 + warmCalls {
		start := time.Now()
		answer, err := emulator.Invoke(ctx, s.event)
		if call == 0 {
			s.cold = append(s.cold, time.Since(start))
		} else {
			s.warm = append(s.warm, time.Since(start))
		}
		if err != nil {
			return err
		}
		var reply struct{ StatusCode int }
		if json.Unmarshal(answer, &reply) != nil || reply.StatusCode/100 != 2 && s.program.Spec.Name != catalog.FnMigrate {
			return fmt.Errorf("it answered %.300s", answer)
		}
	}
	peak, err := childPeak(emulator.PID())
	s.peak = max(s.peak, peak)
	return err
}

// childPeak reads the kernel's figure, as the emulator reports only the limit.
func childPeak(parent int) (int64, error) {
	files, _ := filepath.Glob("/proc/[0-9]*/status")
	for _, file := range files {
		status, _ := os.ReadFile(file)
		if _, rest, ok := strings.Cut(string(status), "VmHWM:"); ok && strings.Contains(string(status), fmt.Sprintf("\nPPid:\t%d\n", parent)) {
			var kib int64
			_, err := fmt.Sscan(rest, &kib)
			return kib << 10, err
		}
	}
	return 0, errors.New("its process is not in /proc")
}
