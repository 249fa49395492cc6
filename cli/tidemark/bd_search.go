package main

import (
	"context"
	"path"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"tidemark/cli/internal/picker"
	"tidemark/cli/shell"
	"tidemark/internal/human"
	"tidemark/shared/history"
)

// completedMatches is how many of the best matches a completion draws on.
const completedMatches = 200

func newBdSearchCommands(e *env) []*cobra.Command {
	return []*cobra.Command{{
		Use: "to WORD...", Short: "Jump to the best match from any session: the most exact, then the most used", Example: "  bd to work api",
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, words []string) error {
			return runMove(cmd.Context(), e, func(ctx context.Context, n *shell.Navigator) (shell.Move, error) { return n.Find(ctx, words) })
		},
	}, {
		Use: "pick [WORD...]", Short: "Choose among the matches, in fzf if it is installed", Example: "  bd pick\n  bd pick api",
		RunE: func(cmd *cobra.Command, words []string) error { return runPick(cmd.Context(), e, words) },
	}, {
		Use: "complete WORD...", Short: "Print what the last word of `bd to` can become, for a script", Example: "  tidemark bd complete work ap",
		Hidden: true, Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, words []string) error {
			moves, err := findMatches(cmd.Context(), e, words, completedMatches)
			for _, word := range completions(moves, words[len(words)-1]) {
				e.printf("%s", word)
			}
			return err
		},
	}}
}

func findMatches(ctx context.Context, e *env, words []string, limit int) (moves []shell.Move, err error) {
	err = navigate(ctx, e, func(ctx context.Context, n *shell.Navigator) error {
		moves, err = n.Matches(ctx, words, limit)
		return err
	})
	return moves, err
}

// runPick asks only once the store is closed, as the user may take any time.
func runPick(ctx context.Context, e *env, words []string) error {
	if err := checkMoveFlags(e); err != nil {
		return err
	}
	moves, err := findMatches(ctx, e, words, history.MaxSteps)
	if err != nil {
		return err
	}
	lines := make([]string, len(moves))
	for i, move := range moves {
		lines[i] = shownDir(move.Dir)
	}
	chosen, err := picker.Pick(ctx, lines, e.stdin, e.stderr)
	if err != nil {
		return err
	}
	return printMove(e, moves[chosen])
}

// completions returns the ends of the matches' paths that begin with a word, in any
// case: names, or more if the word has a slash. Each is an exact match for `bd to`.
func completions(moves []shell.Move, typed string) []string {
	var words []string
	for _, move := range moves {
		word := path.Base(move.Dir)
		if strings.HasPrefix(typed, "/") {
			word = move.Dir
		} else if names, count := strings.Split(move.Dir, "/"), strings.Count(typed, "/")+1; count < len(names) {
			word = strings.Join(names[len(names)-count:], "/")
		}
		// A line cannot carry every name, and one that starts with a dash would be taken for a flag.
		isPlain := word != "" && human.Escape(word) == word && word[0] != '-'
		if isPlain && strings.HasPrefix(strings.ToLower(word), strings.ToLower(typed)) && !slices.Contains(words, word) {
			words = append(words, word)
		}
	}
	return words
}
