// Package service has the user's service manager keep a command running: systemd, or launchd on macOS.
package service

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"tidemark/internal/fsutil"
)

// signature marks a file as this package's own, and so as one that it may replace or remove.
const signature = "Written by `tidemark service install`, which replaces it."

// manager is what differs between systemd and launchd.
type manager interface {
	// file is where the service is defined.
	file() string
	render(command []string) ([]byte, error)
	// parse returns the command in what render wrote, or nil.
	parse(definition []byte) []string
	// reach fails if the manager does not answer.
	reach(ctx context.Context) error
	// start has the service run from its file, now and at each login. stop undoes both.
	start(ctx context.Context) error
	stop(ctx context.Context) error
	// forget follows the removal of the file.
	forget(ctx context.Context) error
	state(ctx context.Context) (enabled, active bool)
}

// Service is the one service of a user.
type Service struct {
	// Manager is "systemd" or "launchd".
	Manager string
	// Log is the file that has the service's output, or the command that shows it.
	Log     string
	manager manager
}

// Config says where a user's things are.
type Config struct {
	// System is a value of [runtime.GOOS].
	System string
	// ConfigHome is XDG_CONFIG_HOME, and may be empty. DataDir gets the log, if the manager keeps none.
	Home, ConfigHome, DataDir string
	// Umask is for the files that the service makes. A manager's own may let more people read them than the user's does.
	Umask int
}

// New returns the service, whether or not it is installed.
func New(config Config) (Service, error) {
	switch config.System {
	case "linux":
		return newSystemd(config), nil
	case "darwin":
		return newLaunchd(config), nil
	default:
		return Service{}, errors.New("file sync runs only on Linux and macOS; on Windows, use WSL")
	}
}

// File is where the service is defined.
func (s Service) File() string { return s.manager.file() }

// Command returns what the installed service runs, or nil if there is none. A file that is not this
// package's is an error.
func (s Service) Command() ([]string, error) {
	definition, err := os.ReadFile(s.File())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	command := s.manager.parse(definition)
	if !bytes.Contains(definition, []byte(signature)) || len(command) == 0 {
		return nil, fmt.Errorf("%s is not as `tidemark service install` writes it, so it was left alone; move it away first", s.File())
	}
	return command, nil
}

// Check returns the error, if any, that would keep [Service.Install] from changing anything.
func (s Service) Check(ctx context.Context, command []string) error {
	_, err := s.prepare(ctx, command)
	return err
}

func (s Service) prepare(ctx context.Context, command []string) (definition []byte, err error) {
	if err := s.manager.reach(ctx); err != nil {
		return nil, fmt.Errorf("%s does not answer for this user, so nothing was installed (%w). Run this in a login session of your own, "+
			"not under su or sudo. Without %[1]s, have your desktop or init system start `tidemark sync --all --watch`", s.Manager, err)
	}
	if _, err := s.Command(); err != nil {
		return nil, err
	}
	for _, word := range command {
		if !utf8.ValidString(word) || strings.ContainsFunc(word, unicode.IsControl) {
			return nil, fmt.Errorf("%s cannot take the path %q, which has a control character or is not UTF-8; use a plainer one", s.Manager, word)
		}
	}
	return s.manager.render(command)
}

// Install defines the service, in place of any earlier one, and starts it afresh.
func (s Service) Install(ctx context.Context, command []string) error {
	definition, err := s.prepare(ctx, command)
	if err != nil {
		return err
	}
	if err := fsutil.WriteFile(s.File(), definition); err != nil {
		return err
	}
	// It holds no secret, and systemd warns of a unit that others cannot read.
	if err := os.Chmod(s.File(), 0o644); err != nil {
		return err
	}
	if err := s.manager.start(ctx); err != nil {
		return fmt.Errorf("%s is written, but the service has not started: %w. Install it again, or run `tidemark service uninstall`", s.File(), err)
	}
	return nil
}

// Uninstall stops the service and removes its definition. With no manager to ask, it can only do the latter.
func (s Service) Uninstall(ctx context.Context) error {
	if command, err := s.Command(); command == nil {
		return err
	}
	reachable := s.manager.reach(ctx) == nil
	if reachable {
		if err := s.manager.stop(ctx); err != nil {
			return fmt.Errorf("the service could not be stopped, so it is still installed: %w", err)
		}
	}
	if err := os.Remove(s.File()); err != nil {
		return err
	}
	if err := s.manager.forget(ctx); reachable {
		return err
	}
	return nil
}

// State asks the manager whether the service starts at login, and whether it is running.
func (s Service) State(ctx context.Context) (enabled, active bool, err error) {
	if err := s.manager.reach(ctx); err != nil {
		return false, false, fmt.Errorf("%s does not answer for this user: %w", s.Manager, err)
	}
	enabled, active = s.manager.state(ctx)
	return enabled, active, nil
}

// run returns what a manager's tool prints. Its error has what the tool said.
func run(ctx context.Context, tool string, args ...string) (string, error) {
	// Stopping a service may take systemd 90 s.
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	var stderr strings.Builder
	cmd := exec.CommandContext(ctx, tool, args...)
	cmd.Stderr = &stderr
	output, err := cmd.Output()
	if said := strings.TrimSpace(stderr.String()); err != nil && said != "" {
		err = errors.New(said)
	}
	if err != nil {
		return "", fmt.Errorf("%s %s: %w", tool, strings.Join(args, " "), err)
	}
	return string(output), nil
}
