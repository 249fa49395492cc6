package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"tidemark/cli/internal/service"
	"tidemark/cli/internal/synced"
	"tidemark/internal/human"
	"tidemark/internal/settings"
)

const (
	// environmentFlag gives `sync --all` the file of the installing shell's variables.
	environmentFlag = "environment"
	environmentName = "service-environment.json"
)

func newServiceCommand(e *env) *cobra.Command {
	child := func(name, short, long string, run func(context.Context, *env, service.Service) error) *cobra.Command {
		cmd := &cobra.Command{
			Use: name, Short: short, Long: long, Example: "  tidemark service " + name, Args: cobra.NoArgs,
			RunE: func(cmd *cobra.Command, _ []string) error {
				s, err := e.service()
				if err != nil {
					return err
				}
				return run(cmd.Context(), e, s)
			},
		}
		addJSONFlag(cmd, new(bool))
		return cmd
	}
	return parent(&cobra.Command{
		Use:     "service",
		Short:   "Keep all synced folders in sync, from login on",
		Long:    `Run "tidemark sync --all --watch" as a systemd user unit, or on macOS as a launchd agent.`,
		Example: "  tidemark service install\n  tidemark service status",
	},
		child("install", "Start the service, now and at each login", `Start the service, now and at each login. It gets this shell's Tidemark variables,
in a file that only you can read. Install it again after you change those, or move
the program.`, runServiceInstall),
		child("status", "Show whether the service runs, and how each folder's last sync went", `Show whether the service runs, and how each folder's last sync went. It needs no
server. The exit code is 1 if anything is amiss.`, runServiceStatus),
		child("uninstall", "Stop the service, and remove it", "Stop the service, and remove it. The folders stay as they are, and sync when you run a sync.", runServiceUninstall),
	)
}

// service reads no settings, so that a broken file does not keep the service from being removed.
func (e *env) service() (service.Service, error) {
	dirs, err := settings.LoadEnvironment(e.lookup)
	if err != nil {
		return service.Service{}, err
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return service.Service{}, err
	}
	return service.New(service.Config{System: runtime.GOOS, Home: home, ConfigHome: os.Getenv("XDG_CONFIG_HOME"), DataDir: dirs.DataDir, Umask: service.Umask()})
}

// environmentFileOf returns the file of variables that a service's command names, or "".
func environmentFileOf(command []string) string {
	i := slices.Index(command, "--"+environmentFlag)
	if i < 0 || i+1 == len(command) || filepath.Base(command[i+1]) != environmentName {
		return ""
	}
	return command[i+1]
}

func removeEnvironmentOf(command []string) error {
	if err := os.Remove(environmentFileOf(command)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

type installResult struct {
	Manager string   `json:"manager"`
	File    string   `json:"file"`
	Command []string `json:"command"`
	// Variables has the names of those that the service has been given.
	Variables []string `json:"variables"`
	Log       string   `json:"log"`
}

func runServiceInstall(ctx context.Context, e *env, s service.Service) error {
	// What would end the service at its start is better heard of here.
	if _, err := e.limitBandwidth(ctx, ""); err != nil {
		return err
	}
	program, err := service.Program()
	if err != nil {
		return err
	}
	environmentFile := filepath.Join(e.loaded.ConfigDir, environmentName)
	command := []string{program, "sync", "--all", "--watch", "--" + environmentFlag, environmentFile}
	if err := s.Check(ctx, command); err != nil {
		return err
	}
	config, err := e.connectedConfig(ctx, "/", nil)
	if err != nil {
		return err
	}
	variables, err := service.Capture(e.loaded.Get(settings.URL) == "" && e.loaded.Get("TIDEMARK_BUCKET") != "")
	if err != nil {
		return err
	}
	earlier, err := s.Command()
	if err != nil {
		return err
	}
	if _, active, _ := s.State(ctx); !active && synced.ServiceRuns(config.StateDir) {
		e.warnf("a `tidemark sync --all --watch` is running already; the service takes over once that has ended")
	}
	if err := variables.Save(environmentFile); err != nil {
		return err
	}
	if err := s.Install(ctx, command); err != nil {
		return err
	}
	if old := environmentFileOf(earlier); old != "" && !service.SameFile(old, environmentFile) {
		e.warnf("a user has one service, so the folders of the Tidemark in %s are no longer watched", filepath.Dir(old))
		if err := removeEnvironmentOf(earlier); err != nil {
			return err
		}
	}
	if variables["AWS_SESSION_TOKEN"] != "" {
		e.warnf("AWS_SESSION_TOKEN will expire, and the service's access with it; install it with a profile or keys that last")
	}
	return e.printInstalled(installResult{Manager: s.Manager, File: s.File(), Command: command, Variables: variables.Names(), Log: s.Log}, environmentFile)
}

func (e *env) printInstalled(result installResult, environmentFile string) error {
	if e.asJSON {
		return e.printJSON(result)
	}
	e.printf("installed and started %s", human.Escape(result.File))
	e.printf("from this shell it has %s, kept privately in %s", human.Escape(strings.Join(result.Variables, ", ")), human.Escape(environmentFile))
	e.printf("log: %s", human.Escape(result.Log))
	if result.Manager == "systemd" {
		e.notef("It runs while you are logged in. For all the time, run `loginctl enable-linger`.")
	}
	return nil
}

type uninstallResult struct {
	File    string `json:"file"`
	Removed bool   `json:"removed"`
}

func runServiceUninstall(ctx context.Context, e *env, s service.Service) error {
	command, err := s.Command()
	if err != nil {
		return err
	}
	if err := s.Uninstall(ctx); err != nil {
		return err
	}
	if err := removeEnvironmentOf(command); err != nil {
		return err
	}
	if stateDir, err := e.stateDir(); err == nil && command != nil && synced.ServiceRuns(stateDir) {
		return fmt.Errorf("%s is removed, but a `tidemark sync --all --watch` is still running; end that process", s.File())
	}
	switch {
	case e.asJSON:
		return e.printJSON(uninstallResult{File: s.File(), Removed: command != nil})
	case command == nil:
		e.printf("the service is not installed")
	default:
		e.printf("stopped the service, and removed %s", human.Escape(s.File()))
	}
	return nil
}
