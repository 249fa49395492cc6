// Package rig is what the benchmarks share: `tidemark serve` on real servers, a
// proxy that watches traffic, and the arithmetic of their tables.
package rig

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"

	"tidemark/internal/testkit/servers"
	"tidemark/shared/database/libsql"
)

// Rig is a fresh sqld and S3 server in a scratch folder.
type Rig struct {
	Dir      string
	Sqld, S3 *servers.Process

	binary string
	stops  []func()
}

// Start makes a rig for the tidemark command at binary.
func Start(ctx context.Context, binary string) (_ *Rig, err error) {
	// What a benchmark runs in its own process reaches sqld as the command does.
	libsql.UseTransport()
	r := &Rig{}
	if r.binary, err = filepath.Abs(binary); err != nil {
		return nil, err
	}
	if r.Dir, err = os.MkdirTemp("", "tidemark-bench"); err != nil {
		return nil, err
	}
	if r.Sqld, err = servers.StartSqld(ctx, r.Dir); err == nil {
		r.Defer(r.Sqld.Kill)
		r.S3, err = servers.StartS3(ctx, r.Dir)
	}
	if err != nil {
		return nil, errors.Join(err, r.Close())
	}
	r.Defer(r.S3.Kill)
	return r, nil
}

// With calls use with a fresh rig, and closes it.
func With(ctx context.Context, binary string, use func(*Rig) error) error {
	r, err := Start(ctx, binary)
	if err != nil {
		return err
	}
	return errors.Join(use(r), r.Close())
}

// Defer has [Rig.Close] call stop.
func (r *Rig) Defer(stop func()) { r.stops = append(r.stops, stop) }

// Close stops everything and removes the folder.
func (r *Rig) Close() error {
	for _, stop := range slices.Backward(r.stops) {
		stop()
	}
	return os.RemoveAll(r.Dir)
}

// Serve starts `tidemark serve` on the servers, with any further settings, and
// returns it with a token.
func (r *Rig) Serve(ctx context.Context, env ...string) (*servers.Process, string, error) {
	env = slices.Concat(servers.S3Env(r.S3.URL()), []string{"TIDEMARK_DB_URL=" + r.Sqld.URL(), "TIDEMARK_HOME=" + filepath.Join(r.Dir, "server")}, env)
	created, err := r.Tidemark(ctx, env, "token", "create", "bench")
	if err != nil {
		return nil, "", err
	}
	p, err := servers.Start(ctx, servers.Spec{
		Tool: r.binary, Env: env, Isolated: true, Log: filepath.Join(r.Dir, "serve.log"),
		Args: func(addr string) []string { return []string{"serve", "--listen", addr} },
	})
	if err != nil {
		return nil, "", err
	}
	r.Defer(p.Kill)
	return p, strings.TrimSpace(created.Output), nil
}

// DeviceEnv gives each folder a home of its own, as on separate devices.
func DeviceEnv(url, token, dir string) []string {
	return []string{"TIDEMARK_URL=" + url, "TIDEMARK_TOKEN=" + token, "TIDEMARK_HOME=" + dir + ".state"}
}

// Ran describes a command that succeeded.
type Ran struct {
	Output string
	Took   time.Duration
	State  *os.ProcessState
}

// PeakMemory returns the most memory that the command held. See [ResetOwnPeak] for its floor.
func (r Ran) PeakMemory() int64 {
	usage, ok := r.State.SysUsage().(*syscall.Rusage)
	if !ok {
		return 0
	} else if runtime.GOOS == "darwin" {
		return usage.Maxrss
	}
	return usage.Maxrss << 10
}

// Tidemark runs the command under test.
func (r *Rig) Tidemark(ctx context.Context, env []string, args ...string) (Ran, error) {
	return r.Run(ctx, env, r.binary, args...)
}

// Binary returns the path of the command under test.
func (r *Rig) Binary() string { return r.binary }

// Command prepares a tool, with no environment but env and a home in the rig.
func (r *Rig) Command(ctx context.Context, env []string, tool string, args ...string) (*exec.Cmd, error) {
	path, err := servers.Find(tool)
	if err != nil {
		return nil, err
	}
	cmd := exec.CommandContext(ctx, path, args...)
	cmd.Env = append([]string{"HOME=" + r.Dir, "PATH=" + os.Getenv("PATH"), "AWS_EC2_METADATA_DISABLED=true"}, env...)
	return cmd, nil
}

// Run times a [Rig.Command].
func (r *Rig) Run(ctx context.Context, env []string, tool string, args ...string) (Ran, error) {
	cmd, err := r.Command(ctx, env, tool, args...)
	if err != nil {
		return Ran{}, err
	}
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	start := time.Now()
	if err := cmd.Run(); err != nil {
		return Ran{}, fmt.Errorf("%s %s: %w\n%.2000s%.2000s", filepath.Base(tool), args[0], err, &stdout, &stderr)
	}
	return Ran{Output: stdout.String(), Took: time.Since(start), State: cmd.ProcessState}, nil
}

// Median returns the middle value, or the upper of the middle two.
func Median[T cmp.Ordered](values []T) T {
	return slices.Sorted(slices.Values(values))[len(values)/2]
}

// Seconds is the cell for a time.
func Seconds(d time.Duration) string { return fmt.Sprintf("%.2f s", d.Seconds()) }

// Verdict is the cell that says whether a target was met.
func Verdict(met bool) string {
	if met {
		return "yes"
	}
	return "**no**"
}
