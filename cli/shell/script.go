// Package shell puts directory history into bash, zsh and fish.
//
// The hook that [Script] installs appends each change of directory to a spool
// file with a builtin, so a cd waits for no process, lock or network. A
// [Navigator] later delivers the spools to the store, and picks where to go.
package shell

import (
	_ "embed" // for the scripts
	"fmt"
	"slices"
	"strconv"
	"strings"
)

var (
	//go:embed init.bash
	bashScript string
	//go:embed init.zsh
	zshScript string
	//go:embed init.fish
	fishScript string
)

// ScriptConfig fills in a script.
type ScriptConfig struct {
	// Shell is bash, zsh or fish.
	Shell string
	// Command names the function that goes back.
	Command string
	// Binary runs tidemark: a path, or a name on PATH.
	Binary string
	// SpoolDir holds the spools.
	SpoolDir string
	// Exclude applies while the shell has no TIDEMARK_EXCLUDE of its own.
	Exclude string
	// Home, if set, is exported as TIDEMARK_HOME, in place of a relative one.
	Home string
	// Replace lets Command hide a program, an alias or a function without a warning.
	Replace bool
}

// Script returns the code that a shell's start-up file evaluates.
func Script(config ScriptConfig) (string, error) {
	if err := checkCommand(config.Command); err != nil {
		return "", err
	}
	export := "\\builtin export TIDEMARK_HOME="
	script, escape := "", strings.NewReplacer(`'`, `'"'"'`)
	switch config.Shell {
	case "bash":
		script = bashScript
	case "zsh":
		script = zshScript
	case "fish":
		export = "set -gx TIDEMARK_HOME "
		script, escape = fishScript, strings.NewReplacer(`\`, `\\`, `'`, `\'`)
	default:
		return "", fmt.Errorf("there is no script for %q; the shells are bash, zsh and fish", config.Shell)
	}
	quote := func(text string) string { return "'" + escape.Replace(text) + "'" }
	script = strings.NewReplacer("@CMD@", config.Command, "@BIN@", quote(config.Binary),
		"@REPLACE@", strconv.FormatBool(config.Replace), "@DIR@", quote(config.SpoolDir), "@EXCLUDE@", quote(config.Exclude)).Replace(script)
	if config.Home != "" {
		script = export + quote(config.Home) + "\n" + script
	}
	return script, nil
}

func checkCommand(name string) error {
	const letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
	if name == "" || !strings.Contains(letters, name[:1]) || strings.Trim(name, letters+"0123456789_-") != "" {
		return fmt.Errorf("%q cannot name a function; start with a letter, and use only letters, digits, _ and -", name)
	}
	// These are keywords of one of the shells, or commands that the scripts call.
	taken := strings.Fields(`and begin break builtin case cd command complete continue coproc do done elif else end esac eval exec false
		fi for foreach function functions if in math not or popd printf pushd random read repeat return select set source status string
		switch test then tidemark time true type until while`)
	if slices.Contains(taken, name) {
		return fmt.Errorf("the shell needs the name %q for itself; pick another, such as back", name)
	}
	return nil
}
