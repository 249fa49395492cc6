package settings

import (
	"errors"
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
		s.DataDir, err = s.statePath(homeVariable, home, holdsState)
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
	return s.statePath("HOME", filepath.Join(home, fallback, "tidemark"), func(string) bool {
		return exists(filepath.Join(home, ".local/share/tidemark")) || exists(filepath.Join(home, ".config/tidemark"))
	})
}

// statePath is [Path] for a setting that says where state is. A relative one would start new
// state in each folder that a command is run from. It is obeyed, with a warning, only where
// an earlier release has done that already.
func (s *Settings) statePath(name, value string, inUse func(path string) bool) (string, error) {
	if filepath.IsAbs(value) || startsAtHome(value) {
		return Path(value)
	}
	problem := name + " is a relative path, so state would follow the current folder; make it absolute"
	path, err := Path(value)
	if err != nil || !inUse(path) {
		return "", errors.New(problem + ", or start it with ~/")
	}
	if !slices.Contains(s.Warnings, problem) {
		s.Warnings = append(s.Warnings, problem)
	}
	return path, nil
}

// checkDatabaseFile applies the rule of [Settings.statePath] to a file that the settings file
// names. The variable is left alone: like an argument, it is often given for one command.
func (s *Settings) checkDatabaseFile() error {
	path, isFile := strings.CutPrefix(s.files[databaseURL], "file:")
	if _, hidden := s.lookup(databaseURL); hidden || !isFile {
		return nil
	}
	_, err := s.statePath(databaseURL+" in "+filepath.Join(s.ConfigDir, "settings"), strings.TrimPrefix(path, "//"), exists)
	return err
}

func holdsState(dir string) bool {
	return slices.ContainsFunc([]string{"tidemark.db", "settings", "credentials", "objects", "sync", "spool", "unsent-runs"},
		func(name string) bool { return exists(filepath.Join(dir, name)) })
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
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
