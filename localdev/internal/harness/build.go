package harness

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"

	"github.com/gofrs/flock"

	"tidemark/internal/testkit/servers"
	"tidemark/shared/catalog"
)

// Build links every function, and any further packages, for this machine. It
// returns the folder, in which each has its package's name. The folder is always
// the same, so that the go tool leaves unchanged programs alone.
func Build(ctx context.Context, packages ...string) (string, error) {
	return build(ctx, "lambda-host", nil, packages)
}

// BuildARM64 links the functions as they are deployed. Each program in the folder
// that it returns is a script that runs one under qemu.
func BuildARM64(ctx context.Context) (string, error) {
	qemu, err := exec.LookPath("qemu-aarch64-static")
	if err != nil {
		return "", fmt.Errorf("%w; on Debian it is in the package qemu-user-static", err)
	}
	binaries, err := build(ctx, filepath.Join("lambda-qemu", "arm64"), []string{"GOOS=linux", "GOARCH=arm64"}, nil)
	if err != nil {
		return "", err
	}
	dir := filepath.Dir(binaries)
	for _, spec := range catalog.Functions() {
		script := fmt.Sprintf("#!/bin/sh\nexec %q %q\n", qemu, filepath.Join(binaries, string(spec.Name)))
		if err := os.WriteFile(filepath.Join(dir, string(spec.Name)), []byte(script), 0o755); err != nil {
			return "", err
		}
	}
	return dir, nil
}

func build(ctx context.Context, folder string, env, packages []string) (string, error) {
	root, err := servers.Root()
	if err != nil {
		return "", err
	}
	dir := filepath.Join(root, "build", folder)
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
	cmd.Dir, cmd.Env = root, slices.Concat(os.Environ(), env, []string{"CGO_ENABLED=0"})
	if output, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build the functions: %w\n%s", err, output)
	}
	return dir, nil
}
