package compat

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"tidemark/internal/testkit"
)

// A shell keeps the script that it loaded, while the command is replaced under it.
func TestARunningShellOutlivesAnUpgrade(t *testing.T) {
	eachRelease(t, func(t *testing.T, released version) {
		for shell, start := range map[string]struct{ flag, load string }{
			"bash": {"--norc", `eval "$(tidemark init bash)"`},
			"zsh":  {"-f", `eval "$(tidemark init zsh)"`},
			"fish": {"--no-config", "tidemark init fish | source"},
		} {
			t.Run(shell, func(t *testing.T) {
				bin := t.TempDir()
				u := released.user(t, "PATH="+bin+":"+os.Getenv("PATH"), "BIN="+bin, "TODAY="+today(t).binary)
				u.Dir = testkit.Must(filepath.EvalSymlinks(u.Dir))
				testkit.Check(t, os.Symlink(released.binary, filepath.Join(bin, "tidemark")))
				cmd := exec.CommandContext(t.Context(), testkit.Tool(t, shell), start.flag, "-c", start.load+`
					mkdir one two three hush; cd one; cd ../two; bd; cd ../hush; cd ../three
					ln -sf $TODAY $BIN/tidemark
					bd forget ../hush; bd; pwd; bd c; pwd; bd to one; pwd
					`+start.load+`
					cd ../two; bd 2; pwd`)
				cmd.Dir, cmd.Env = u.Dir, slices.Clone(u.Env)
				output, err := cmd.CombinedOutput()
				if err != nil {
					t.Error(err)
				}
				testkit.Equal(t, "output", strings.ReplaceAll(string(output), u.Dir, ""), "Forgot /hush and all below it.\n/two\n/three\n/one\n/three\n")
			})
		}
	})
}
