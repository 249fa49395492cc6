package testkit

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/gofrs/flock"

	"tidemark/internal/testkit/servers"
)

// build links the command once per test process. The go tool leaves an up-to-date
// file alone, so several packages share the work.
var build = sync.OnceValues(func() (string, error) {
	root, err := servers.Root()
	if err != nil {
		return "", err
	}
	path := filepath.Join(root, "build", "test", "tidemark")
	lock, err := lockFile(path + ".lock")
	if err != nil {
		return "", err
	}
	defer func() { _ = lock.Close() }()
	cmd := exec.Command("go", "build", "-ldflags=-w", "-o", path, "./cli/tidemark")
	cmd.Dir, cmd.Env = root, append(slices.Clone(startEnv), "CGO_ENABLED=0")
	if output, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build tidemark: %w\n%s", err, output)
	}
	return path, nil
})

// startEnv is noted early, since tests change HOME.
var startEnv = os.Environ()

// Binary returns the path of the tidemark command, built from this checkout.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := build()
	Check(t, err)
	return path
}

// DependOnSources lists the checkout's folders. The go tool notes what a test
// reads, but not what its child processes do, and would otherwise reuse a cached
// result after a change to the command.
var DependOnSources = sync.OnceValue(func() error {
	root, err := servers.Root()
	if err != nil {
		return err
	}
	return fs.WalkDir(os.DirFS(root), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && (name == "build" || name == ".git") {
			return fs.SkipDir
		}
		return err
	})
})

// User runs the real command with a home of its own and none of this machine's
// Tidemark or AWS settings.
type User struct {
	// Binary is the command that the user runs: at first, that of this checkout.
	Binary string
	// Home is TIDEMARK_HOME.
	Home string
	// Dir is the working directory.
	Dir string
	// Env is the whole environment. A later entry overrides an earlier one.
	Env []string

	t testing.TB
}

// NewUser returns a user with the given extra variables. Background cleanup is
// off, as it would race with the removal of the test's folders.
func NewUser(t testing.TB, env ...string) *User {
	t.Helper()
	u := &User{Binary: Binary(t), Home: t.TempDir(), Dir: t.TempDir(), t: t}
	u.Env = slices.Concat([]string{
		"PATH=" + filepath.Dir(u.Binary) + string(os.PathListSeparator) + os.Getenv("PATH"),
		"HOME=" + t.TempDir(), "TIDEMARK_HOME=" + u.Home, "TZ=UTC", "LANG=C.UTF-8",
		"TIDEMARK_AUTO_CLEANUP=off", "AWS_EC2_METADATA_DISABLED=true",
	}, env)
	return u
}

// Command returns tidemark with the given arguments, not yet started.
func (u *User) Command(args ...string) *exec.Cmd {
	cmd := exec.CommandContext(u.t.Context(), u.Binary, args...)
	cmd.Dir, cmd.Env = u.Dir, slices.Clone(u.Env)
	return cmd
}

// Output is what a command did.
type Output struct {
	Stdout, Stderr string
	Code           int
}

// Try runs tidemark, whatever its exit code.
func (u *User) Try(args ...string) Output {
	u.t.Helper()
	var stdout, stderr bytes.Buffer
	cmd := u.Command(args...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	err := cmd.Run()
	if _, exited := errors.AsType[*exec.ExitError](err); err != nil && !exited {
		u.t.Errorf("tidemark %s: %v", strings.Join(args, " "), err)
	}
	return Output{Stdout: stdout.String(), Stderr: stderr.String(), Code: cmd.ProcessState.ExitCode()}
}

// Run runs tidemark, requires success, and returns its standard output.
func (u *User) Run(args ...string) string {
	u.t.Helper()
	out := u.Try(args...)
	if out.Code != 0 {
		u.t.Fatalf("tidemark %s: exit %d\n%s%s", strings.Join(args, " "), out.Code, out.Stdout, out.Stderr)
	}
	return out.Stdout
}

// Serve starts `tidemark serve` as this user. It returns the process, and the
// variables with which another user calls it as an admin.
func (u *User) Serve() (*servers.Process, []string) {
	u.t.Helper()
	token := strings.TrimSpace(u.Run("token", "create", "tester", "--admin"))
	p, err := servers.Start(u.t.Context(), servers.Spec{
		Tool: u.Binary, Env: u.Env, Isolated: true, Log: filepath.Join(u.t.TempDir(), "serve.log"),
		Args: func(addr string) []string { return []string{"serve", "--listen", addr} },
	})
	Check(u.t, err)
	u.t.Cleanup(p.Kill)
	return p, []string{"TIDEMARK_URL=" + p.URL(), "TIDEMARK_TOKEN=" + token}
}

// RemoteEnv starts sqld and an S3 server, and returns the variables that use them.
func RemoteEnv(t testing.TB) []string {
	t.Helper()
	return append(servers.S3Env(S3Server(t).URL()), "TIDEMARK_DB_URL="+Sqld(t).URL())
}

func lockFile(path string) (*flock.Flock, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return nil, err
	}
	lock := flock.New(path)
	return lock, lock.Lock()
}
