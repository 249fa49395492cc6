package main

import (
	"github.com/spf13/cobra"

	"tidemark/cli/internal/completion"
)

const compinitNote = "zsh needs `autoload -U compinit && compinit` first."

func newCompletionCommand(e *env) *cobra.Command {
	return &cobra.Command{
		Use:   "completion bash|zsh|fish|powershell",
		Short: "Print the script that completes tidemark's commands",
		Long:  "Print the script that completes tidemark, and np unless another program on the PATH has that name.\n" + compinitNote,
		Example: `  source <(tidemark completion bash)
  tidemark completion zsh > "${fpath[1]}/_tidemark"
  tidemark completion fish > ~/.config/fish/completions/tidemark.fish`,
		ValidArgs: completion.Shells(),
		Args:      cobra.MatchAll(cobra.ExactArgs(1), cobra.OnlyValidArgs),
		RunE: func(_ *cobra.Command, args []string) error {
			if completion.IsAnotherProgram("np") {
				return completion.Write(e.stdout, args[0], "tidemark")
			}
			return completion.Write(e.stdout, args[0], "tidemark", "np")
		},
	}
}

// completionCommand is for shells that load a command's completions from a file of its name.
func (n *np) completionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "completion bash|zsh|fish|powershell",
		Short: "Print the script that completes np alone",
		Long:  "Print the script that completes np alone.\n" + compinitNote,
		Example: `  source <(np completion bash)
  np completion zsh > "${fpath[1]}/_np"
  np completion fish > ~/.config/fish/completions/np.fish`,
		ValidArgs: completion.Shells(),
		Args:      cobra.MatchAll(cobra.ExactArgs(1), cobra.OnlyValidArgs),
		RunE:      func(_ *cobra.Command, args []string) error { return completion.Write(n.stdout, args[0], "np") },
	}
}
