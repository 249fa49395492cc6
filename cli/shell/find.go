package shell

import (
	"context"
	"fmt"
	"path"
	"slices"
	"strings"

	"tidemark/cli/internal/dircheck"
	"tidemark/shared/history"
)

// Find returns a move to the best match that still exists, other than where the
// shell is.
func (n *Navigator) Find(ctx context.Context, words []string) (Move, error) {
	moves, err := n.Matches(ctx, words, 1)
	if err != nil {
		return Move{}, err
	}
	return moves[0], nil
}

// Matches returns moves to up to limit matches that still exist, best first. Where
// the shell is counts only if nothing else matches, or the last word is its whole
// path. No match is an error.
func (n *Navigator) Matches(ctx context.Context, words []string, limit int) ([]Move, error) {
	if err := n.catchUp(ctx, true); err != nil {
		return nil, err
	}
	disk, named := dircheck.New(), ""
	if len(words) > 0 {
		named = path.Clean(words[len(words)-1])
	}
	for fetch := min(limit+spare, history.MaxSteps); ; fetch = history.MaxSteps {
		found, err := n.config.Store.Search(ctx, history.SearchRequest{Words: words, Limit: fetch})
		if err != nil {
			return nil, err
		}
		var moves []Move
		here, silent := false, ""
		dirs := slices.DeleteFunc(dirsOf(found.Matches), n.exclude.Match)
		for i, state := range disk.Each(dirs) {
			switch dir := dirs[i]; {
			// It may have been stored through a link before the exclusion was set.
			case state == dircheck.Present && n.exclude.Excluded(disk, []string{dir})[dir]:
			case dir != named && disk.Same(n.config.Dir, dir):
				here = true
			case state == dircheck.Present:
				moves = append(moves, Move{Dir: dir, Silent: silent, token: tokenVisit})
			case state == dircheck.Silent && silent == "":
				silent = dir
			}
			if len(moves) == limit {
				return moves, nil
			}
		}
		switch {
		case len(found.Matches) == fetch && fetch < history.MaxSteps:
			continue
		case len(moves) > 0:
			return moves, nil
		case silent != "":
			return nil, errSilent(silent)
		case here:
			return []Move{{Dir: n.config.Dir, Here: true, token: tokenVisit}}, nil
		}
		return nil, fmt.Errorf("no directory that you have been in matches %q", strings.Join(words, " "))
	}
}
