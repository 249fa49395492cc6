package settings

import (
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

const homeVariable = "TIDEMARK_HOME"

// findFolders sets DataDir and ConfigDir.
func (s *Settings) findFolders() (err error) {
	if home := s.Get(homeVariable); home != "" {
		s.DataDir, err = s.statePath(homeVariable, home)
		s.ConfigDir = s.DataDir
		return err
	}
	if s.DataDir, err = s.xdgFolder("XDG_DATA_HOME", ".local/share"); err != nil {
		return err
	}
	s.ConfigDir, err = s.xdgFolder("XDG_CONFIG_HOME", ".config")
	return err
}

// xdgFolder ignores a value that is not absolute, as the XDG specification asks.
func (s *Settings) xdgFolder(variable, fallback string) (string, error) {
	if base := s.Get(variable); filepath.IsAbs(base) {
		return filepath.Join(base, "tidemark"), nil
	}
	home, err := homeDir()
	if err != nil {
		return "", err
	}
	return s.statePath("HOME", filepath.Join(home, fallback, "tidemark"))
}

// statePath is [Path] for a setting that says where state is. A relative one starts new state in
// each folder that a command is run from. A script that stays in one folder may rely on that.
func (s *Settings) statePath(name, value string) (string, error) {
	warning := name + " is a relative path, so each folder gets state of its own; make it absolute, or start it with ~/"
	if !filepath.IsAbs(value) && !startsAtHome(value) && !slices.Contains(s.Warnings, warning) {
		s.Warnings = append(s.Warnings, warning)
	}
	return Path(value)
}

// checkDatabaseFile applies the rule of [Settings.statePath] to a file that the settings file
// names. The variable is left alone: like an argument, it is often given for one command.
func (s *Settings) checkDatabaseFile() error {
	path, isFile := strings.CutPrefix(s.files[databaseURL], "file:")
	if _, hidden := s.lookup(databaseURL); hidden || !isFile {
		return nil
	}
	_, err := s.statePath(databaseURL+" in "+filepath.Join(s.ConfigDir, "settings"), strings.TrimPrefix(path, "//"))
	return err
}

// Path makes a path absolute, and expands a leading ~ that no shell did.
func Path(path string) (string, error) {
	if startsAtHome(path) {
		home, err := homeDir()
		if err != nil {
			return "", err
		}
		path = filepath.Join(home, path[1:])
	}
	path, err := filepath.Abs(path)
	if err != nil {
		return "", fmt.Errorf("the current folder is gone or out of reach (%w); change to another, or give an absolute path", err)
	}
	return path, nil
}

func startsAtHome(path string) bool { return path == "~" || strings.HasPrefix(path, "~/") }

// homeDir falls back on the account's home, since a service is often started without HOME.
func homeDir() (string, error) {
	home, err := os.UserHomeDir()
	if err == nil {
		return home, nil
	}
	if account, lookupErr := user.LookupId(strconv.Itoa(os.Getuid())); lookupErr == nil && filepath.IsAbs(account.HomeDir) {
		return account.HomeDir, nil
	}
	return "", fmt.Errorf("%w, and this account has no home folder; set HOME or TIDEMARK_HOME", err)
}
