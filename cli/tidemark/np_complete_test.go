package main

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/creack/pty"

	"tidemark/internal/testkit"
	"tidemark/shared/tasks"
)

// installNP puts a file named np first on the user's PATH.
func installNP(t *testing.T, u *testkit.User, target string) {
	bin := t.TempDir()
	testkit.Check(t, os.Symlink(target, filepath.Join(bin, "np")))
	u.Env = append(u.Env, "PATH="+strings.Join([]string{bin, filepath.Dir(u.Binary), os.Getenv("PATH")}, ":"))
}

func TestNPCompletesInRealShells(t *testing.T) {
	p := newPlanner(t, "TERM=xterm")
	installNP(t, p.User, p.Binary)
	archived := p.start("done")
	p.want("done", "a", 0)
	active := p.start("app")
	id := npJSON[tasks.Change](t, p.in("app"), "t", "a", "-t", "a: $(touch ran) `touch ran`\n\x1b[2J").TaskIDs[0]

	const zshPrompt = "PS1=ready'>'; autoload -U compinit; "
	for name, shell := range map[string][]string{
		"bash":       {"bash", "--norc", "-i", `PS1=ready'>'; source <(tidemark completion bash)`},
		"zsh":        {"zsh", "-f", "-i", zshPrompt + "compinit -u -D; source <(tidemark completion zsh)"},
		"zsh, fpath": {"zsh", "-f", "-i", zshPrompt + "tidemark completion zsh >~/_tidemark; fpath=(~ $fpath); compinit -u -D"},
		"fish":       {"fish", "--no-config", "-i", `function fish_prompt; echo ready'>'; end; tidemark completion fish | source`},
	} {
		t.Run(name, func(t *testing.T) {
			cmd := exec.CommandContext(t.Context(), testkit.Tool(t, shell[0]), shell[1:3]...)
			cmd.Dir, cmd.Env = p.Dir, p.Env
			terminal, err := pty.StartWithSize(cmd, &pty.Winsize{Cols: 200, Rows: 50})
			testkit.Check(t, err)
			defer func() { _, _, _ = cmd.Process.Kill(), terminal.Close(), cmd.Wait() }()
			defer time.AfterFunc(2*time.Minute, func() { _ = cmd.Process.Kill() }).Stop()
			var drawn []byte
			await := func(text string) {
				t.Helper()
				for chunk := make([]byte, 4096); !bytes.Contains(drawn, []byte(text)); {
					n, err := terminal.Read(chunk)
					if err != nil {
						t.Fatalf("%v before %q was drawn:\n%q", err, text, drawn)
					}
					drawn = append(drawn, chunk[:n]...)
				}
				_, drawn, _ = bytes.Cut(drawn, []byte(text))
			}
			testkit.Must(terminal.WriteString(shell[3] + "\n"))
			await("ready>")
			for _, program := range []string{"np", "tidemark np"} {
				for line, want := range map[string]string{
					"unarc":                         "unarchive",
					"unarchive ":                    archived,
					"attach ":                       active,
					"a --session=":                  "--session=" + active,
					"-C app t u ":                   id,
					"t u --session " + active + " ": id,
					"t u " + id + " -t x -s in":     "in_progress",
					"t ls --status=ca":              "--status=cancelled",
				} {
					// Ctrl-A goes to the start, so that the completed line is printed and not run.
					testkit.Must(terminal.WriteString(program + " " + line + "\t\x01printf '<%s>' \n"))
					await("<" + want + ">")
					await("ready>")
				}
			}
		})
	}
	if _, err := os.Stat(p.path("ran")); err == nil {
		t.Error("a shell ran a task's title")
	}
}

func TestNPCompletionOffersNothingAfterAFailure(t *testing.T) {
	p := newPlanner(t)
	p.start("")
	p.want("", "t a -t one", 0)
	server, env := testkit.NewUser(t).Serve()
	server.Kill()
	for u, dir := range map[*testkit.User]string{p.User: "sbu", testkit.NewUser(t, env...): "."} {
		testkit.Equal(t, "the answer", u.Run("np", "__complete", "t", "u", "-C", dir, ""), ":36\n")
	}
}

func TestCompletionLeavesAnotherNPAlone(t *testing.T) {
	u := testkit.NewUser(t)
	installNP(t, u, testkit.Tool(t, "git"))
	if script := u.Run("completion", "bash"); strings.Contains(script, "__start_np") || !strings.Contains(script, "__start_tidemark") {
		t.Errorf("the script is:\n%s", script)
	}
	if script := u.Run("np", "completion", "zsh"); !strings.HasPrefix(script, "#compdef np\n") {
		t.Errorf("np's own script is:\n%s", script)
	}
}
