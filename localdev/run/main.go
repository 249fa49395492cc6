// Command run starts the serverless deployment on this machine, and fires its
// schedules until it is interrupted. `make run-lambda` calls it.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"github.com/gofrs/flock"

	"tidemark/localdev/internal/harness"
	"tidemark/shared/app"
)

func main() {
	var config harness.Config
	flag.StringVar(&config.Listen, "listen", "127.0.0.1:8787", "the gateway's address")
	flag.StringVar(&config.Dir, "dir", "build/lambda-home", "the folder for data and logs")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	err := run(ctx, config)
	interrupted := ctx.Err() != nil
	stop()
	if err != nil && !interrupted {
		fmt.Fprintln(os.Stderr, "run-lambda:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, config harness.Config) (err error) {
	// Wiring the app checks the settings here, and not in each function's log.
	if _, err := app.New(app.Config{Getenv: os.Getenv}); err != nil {
		return err
	}
	for _, name := range []string{"TIDEMARK_KEEP", "TIDEMARK_RUNS_ARCHIVE", "TIDEMARK_POLICIES", "TIDEMARK_POLICY_DB_TOKEN", "TIDEMARK_NOTIFY_URL"} {
		config.Settings = append(config.Settings, name+"="+os.Getenv(name))
	}
	if config.Dir, err = filepath.Abs(config.Dir); err != nil {
		return err
	}
	lock, err := lockDir(config.Dir)
	if err != nil {
		return err
	}
	defer func() { _ = lock.Close() }()
	fmt.Fprintln(os.Stderr, "Building the functions.")
	if config.Binaries, err = harness.Build(ctx); err != nil {
		return err
	}
	config.Logger = slog.New(slog.NewTextHandler(os.Stderr, nil))
	h, err := harness.Start(ctx, config)
	if err != nil {
		return err
	}
	defer h.Close()
	token, err := h.Token(ctx, "local", true)
	if err != nil {
		return err
	}
	fmt.Fprintf(os.Stderr, "The functions log to %s. Ctrl-C stops everything. In another shell:\n\n", filepath.Join(config.Dir, "logs"))
	fmt.Printf("export TIDEMARK_URL=%s TIDEMARK_TOKEN=%s\n", h.URL, token)
	h.RunSchedules(ctx, time.Now)
	return nil
}

// lockDir keeps two sqld processes from sharing one database.
func lockDir(dir string) (*flock.Flock, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	lock := flock.New(filepath.Join(dir, "lock"))
	locked, err := lock.TryLock()
	if err == nil && !locked {
		err = errors.New("another harness is using " + dir + "; stop it, or choose another -dir")
	}
	return lock, err
}
