package harness

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/gofrs/flock"

	"tidemark/internal/testkit/servers"
)

// Build links every function, and any further packages, for this machine. It
// returns the folder, in which each has its package's name. The folder is always
// the same, so that the go tool leaves unchanged programs alone.
func Build(ctx context.Context, packages ...string) (string, error) {
	root, err := servers.Root()
	if err != nil {
		return "", err
	}
	dir := filepath.Join(root, "build", "lambda-host")
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return "", err
	}
	lock := flock.New(filepath.Join(dir, ".lock"))
	if err := lock.Lock(); err != nil {
		return "", err
	}
	defer func() { _ = lock.Close() }()
	args := []string{"build", "-tags=lambda.norpc", "-ldflags=-s -w", "-o", dir + string(filepath.Separator), "./functions/..."}
	cmd := exec.CommandContext(ctx, "go", append(args, packages...)...)
	cmd.Dir, cmd.Env = root, append(os.Environ(), "CGO_ENABLED=0")
	if output, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build the functions: %w\n%s", err, output)
	}
	return dir, nil
}
