// Package completion writes the scripts with which shells complete a command.
package completion

import (
	"bytes"
	_ "embed" // for words.bash
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
)

//go:embed words.bash
var bashWords string

// Shells returns the names that [Write] takes.
func Shells() []string { return []string{"bash", "zsh", "fish", "powershell"} }

// Write writes one script for several commands. It holds only their names, and
// asks the command itself for the rest.
func Write(w io.Writer, shell string, names ...string) error {
	var script bytes.Buffer
	for _, name := range names {
		if err := generate(&script, shell, &cobra.Command{Use: name}); err != nil {
			return err
		}
	}
	text := script.String()
	if shell == "zsh" {
		// Of a file on its fpath, zsh reads only the first line until one of those commands is completed.
		text = strings.Replace(text, "#compdef "+names[0], "#compdef "+strings.Join(names, " "), 1)
	}
	_, err := io.WriteString(w, text)
	return err
}

func generate(script *bytes.Buffer, shell string, cmd *cobra.Command) error {
	switch shell {
	case "bash":
		err := cmd.GenBashCompletionV2(script, true)
		script.WriteString(strings.ReplaceAll(bashWords, "NAME", cmd.Name()))
		return err
	case "zsh":
		return cmd.GenZshCompletion(script)
	case "fish":
		return cmd.GenFishCompletion(script, true)
	default:
		return cmd.GenPowerShellCompletionWithDesc(script)
	}
}

// IsAnotherProgram reports whether a name on the PATH leads to something other than
// Tidemark. Completing that would run it, with arguments that it does not expect.
func IsAnotherProgram(name string) bool {
	path, err := exec.LookPath(name)
	if err != nil {
		return false
	}
	if target, _ := filepath.EvalSymlinks(path); strings.TrimSuffix(filepath.Base(target), ".exe") == "tidemark" {
		return false
	}
	self, _ := os.Executable() // Without it, the next line fails.
	ours, ourErr := os.Stat(self)
	theirs, theirErr := os.Stat(path)
	return ourErr != nil || theirErr != nil || !os.SameFile(ours, theirs)
}
