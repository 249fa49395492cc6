// Package servers starts real sqld and S3 servers on loopback, for tests,
// benchmarks and the local harness.
package servers

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"

	"tidemark/internal/backoff"
)

// The S3 server's bucket and its dummy credentials.
const (
	Bucket    = "tidemark"
	AccessKey = "local-access-key"
	SecretKey = "local-secret-key"
)

// ErrMissing means that a tool is not installed.
var ErrMissing = errors.New("not installed; `make tools` fetches it")

// startDir is noted early, since tests change directory.
var startDir, _ = os.Getwd()

// Root returns the folder of the checkout that the process started in.
func Root() (string, error) {
	for dir := startDir; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir, nil
		}
	}
	return "", errors.New("run this from inside the Tidemark checkout")
}

// Find returns the path of a tool: the pinned one in .tools, or else the one on PATH.
func Find(name string) (string, error) {
	if root, err := Root(); err == nil && !filepath.IsAbs(name) {
		if path, err := exec.LookPath(filepath.Join(root, ".tools", name)); err == nil {
			return path, nil
		}
	}
	path, err := exec.LookPath(name)
	if err != nil {
		return "", fmt.Errorf("%s: %w", name, ErrMissing)
	}
	return path, nil
}

// Process is a server that this process started, and that ends with it.
type Process struct {
	// Addr is where it listens, as host:port.
	Addr string
	// Log is the file that gets its output.
	Log string

	path      string
	args, env []string
	cmd       *exec.Cmd
	exited    chan struct{}
}

// Spec describes a server to [Start].
type Spec struct {
	// Tool is a name for [Find], or an absolute path.
	Tool string
	// Args returns the arguments that make it listen on addr.
	Args func(addr string) []string
	// Env is added to this process's environment, or replaces it if Isolated.
	Env      []string
	Isolated bool
	Log      string
}

// Start runs a server on a free port, and waits until it accepts connections.
func Start(ctx context.Context, spec Spec) (*Process, error) {
	path, err := Find(spec.Tool)
	if err != nil {
		return nil, err
	}
	p := &Process{Log: spec.Log, path: path, env: spec.Env}
	if !spec.Isolated {
		p.env = append(os.Environ(), spec.Env...)
	}
	// Another process can take the port before the server binds it.
	for range 3 {
		if p.Addr, err = FreeAddr(); err != nil {
			break
		}
		p.args = spec.Args(p.Addr)
		if err = p.Restart(ctx); err == nil {
			return p, nil
		}
	}
	return nil, err
}

// URL returns the server's address for an HTTP client.
func (p *Process) URL() string { return "http://" + p.Addr }

// PID returns the id of the running process.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Restart kills the server if it runs, and starts it on the same address and data.
func (p *Process) Restart(ctx context.Context) error {
	p.Kill()
	log, err := os.OpenFile(p.Log, os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	defer func() { _ = log.Close() }()
	cmd, exited := exec.Command(p.path, p.args...), make(chan struct{})
	cmd.Env, cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = p.env, log, log, dieWithParent()
	if err := cmd.Start(); err != nil {
		return err
	}
	p.cmd, p.exited = cmd, exited
	go func() {
		_ = cmd.Wait()
		close(exited)
	}()
	if err := p.awaitPort(ctx, p.Addr); err != nil {
		p.Kill()
		output, _ := os.ReadFile(p.Log)
		return fmt.Errorf("start %s: %w\n%s", filepath.Base(p.path), err, output[max(0, len(output)-2000):])
	}
	return nil
}

func (p *Process) awaitPort(ctx context.Context, addr string) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	for {
		if conn, err := net.Dial("tcp", addr); err == nil {
			return conn.Close()
		}
		select {
		case <-p.exited:
			return errors.New("it exited")
		default:
		}
		if err := backoff.Sleep(ctx, 10*time.Millisecond); err != nil {
			return err
		}
	}
}

// Wait returns the exit code of a server that is ending by itself.
func (p *Process) Wait() int {
	<-p.exited
	return p.cmd.ProcessState.ExitCode()
}

// Terminate asks the server to end, and kills it if it has not after ten seconds.
func (p *Process) Terminate() {
	_ = p.cmd.Process.Signal(syscall.SIGTERM)
	select {
	case <-p.exited:
	case <-time.After(10 * time.Second):
		p.Kill()
	}
}

// Kill ends the server at once, and waits until it has gone.
func (p *Process) Kill() {
	if p.cmd != nil {
		_ = p.cmd.Process.Kill()
		<-p.exited
	}
}

// StartSqld runs a libSQL server with its data under dir.
func StartSqld(ctx context.Context, dir string) (*Process, error) {
	return startSqld(ctx, dir)
}

// SqldAdminKey is the dummy key to the admin API of [StartSqldNamespaces], which
// takes it as "Authorization: basic KEY".
const SqldAdminKey = "local-admin-key"

// StartSqldNamespaces runs a libSQL server that holds many databases. One, named
// default, exists from the start; the API at adminURL creates and deletes others.
func StartSqldNamespaces(ctx context.Context, dir string) (p *Process, adminURL string, err error) {
	admin, err := FreeAddr()
	if err != nil {
		return nil, "", err
	}
	p, err = startSqld(ctx, dir, "--enable-namespaces", "--admin-listen-addr", admin, "--admin-auth-key", SqldAdminKey)
	if err != nil {
		return nil, "", err
	}
	if err := p.awaitPort(ctx, admin); err != nil {
		p.Kill()
		return nil, "", fmt.Errorf("start sqld's admin API: %w", err)
	}
	return p, "http://" + admin, nil
}

func startSqld(ctx context.Context, dir string, flags ...string) (*Process, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	// A sqld of the user's own goes before the third-party build in .tools.
	tool, err := exec.LookPath("sqld")
	if err != nil {
		tool = "sqld"
	}
	return Start(ctx, Spec{Tool: tool, Log: filepath.Join(dir, "sqld.log"), Env: []string{"RUST_LOG=warn"}, Args: func(addr string) []string {
		// With automatic checkpoints, sqld 0.24 stops for good under concurrent writers.
		return append([]string{"-d", filepath.Join(dir, "sqld"), "--http-listen-addr", addr, "--no-welcome", "--checkpoint-interval-s", "3600"}, flags...)
	}})
}

// StartS3 runs an S3 server that holds [Bucket]. Each folder of dir/s3 is a bucket.
func StartS3(ctx context.Context, dir string) (*Process, error) {
	if err := os.MkdirAll(filepath.Join(dir, "s3", Bucket), 0o700); err != nil {
		return nil, err
	}
	return Start(ctx, Spec{
		Tool: "versitygw", Log: filepath.Join(dir, "s3.log"),
		Env: []string{"ROOT_ACCESS_KEY=" + AccessKey, "ROOT_SECRET_KEY=" + SecretKey},
		Args: func(addr string) []string {
			return []string{"--port", addr, "--keep-alive", "posix", filepath.Join(dir, "s3")}
		},
	})
}

// S3Env returns the variables that point Tidemark and the SDK at an S3 server.
func S3Env(url string) []string {
	return []string{
		"TIDEMARK_BUCKET=" + Bucket, "AWS_ENDPOINT_URL_S3=" + url, "AWS_REGION=us-east-1", "AWS_EC2_METADATA_DISABLED=true",
		"AWS_ACCESS_KEY_ID=" + AccessKey, "AWS_SECRET_ACCESS_KEY=" + SecretKey,
		"TIDEMARK_S3_ACCESS_KEY_ID=" + AccessKey, "TIDEMARK_S3_SECRET_ACCESS_KEY=" + SecretKey,
	}
}
