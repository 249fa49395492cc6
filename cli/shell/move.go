package shell

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"tidemark/cli/internal/dircheck"
	"tidemark/shared/api"
	"tidemark/shared/history"
)

// spare is how many entries are fetched at first in case some are gone.
const spare = 16

// Tokens other than these are the number of steps that a cancel went forward.
const (
	// tokenVisit is a jump, which the shell records like any cd.
	tokenVisit = "visit"
	// tokenStill is a move that left the cursor alone.
	tokenStill = "still"
	tokenBack  = "back"
)

// Move is where a shell should go.
type Move struct {
	Dir string
	// Silent is a directory that would have been chosen if its file system had
	// answered, or is empty.
	Silent string
	// Here is set if a search found nothing but the directory that the shell is in.
	Here bool
	// token is one word. It lets [Navigator.Revert] take the move back.
	token string
}

// Answer returns the line that tells a script to make the move.
func (m Move) Answer() string { return "cd " + m.token + " " + m.Dir + "." }

// Back moves the cursor by steps, and further if that directory is gone.
func (n *Navigator) Back(ctx context.Context, steps int) (Move, error) {
	disk := dircheck.New()
	return n.settle(ctx, func() (Move, error) {
		v, target, silent, err := n.pick(ctx, disk, steps)
		if err != nil {
			return Move{}, err
		}
		move := Move{Dir: target.Dir(), Silent: silent, token: tokenStill}
		request := history.BackRequest{Session: n.session, Steps: target.Steps - v.astray, Cursor: v.Cursor}
		if request.Steps > 0 && !n.config.Subshell {
			move.token = tokenBack
			_, err = n.moves.Back(ctx, request)
		}
		return move, err
	})
}

// pick returns the first entry from steps on that exists. Past the start, that is
// the oldest one that does. It also names the first that it passed over for its silence.
func (n *Navigator) pick(ctx context.Context, disk *dircheck.Checker, steps int) (v view, target history.Entry, silent string, err error) {
	for limit := steps + spare; ; limit = history.MaxSteps {
		if v, err = n.look(ctx, disk, limit); err != nil {
			return v, target, "", err
		}
		nearer, isAll := min(steps-1, len(v.Entries)), limit >= history.MaxSteps || len(v.Entries) < limit
		candidates := slices.Clone(v.Entries[nearer:])
		if isAll {
			for _, entry := range slices.Backward(v.Entries[:nearer]) {
				candidates = append(candidates, entry)
			}
		}
		for i, state := range disk.Each(dirsOf(candidates)) {
			if state == dircheck.Present {
				return v, candidates[i], silent, nil
			} else if state == dircheck.Silent && silent == "" {
				silent = candidates[i].Dir()
			}
		}
		switch {
		case !isAll:
			continue
		case silent != "":
			err = errSilent(silent)
		case len(v.Entries) > 0:
			err = errors.New("there is no earlier directory that still exists")
		default:
			err = errors.New("there is no earlier directory in this session")
		}
		return v, target, "", err
	}
}

func errSilent(dir string) error {
	return fmt.Errorf("%q does not answer; try again once its disk or its network is back", dir)
}

// Cancel undoes the latest move. If its origin is gone, the move is dropped and
// reported, so that the next call reaches the one before. If the origin only does
// not answer, the move is kept.
func (n *Navigator) Cancel(ctx context.Context) (Move, error) {
	disk := dircheck.New()
	return n.settle(ctx, func() (Move, error) {
		v, err := n.look(ctx, disk, 1)
		if err != nil {
			return Move{}, err
		} else if v.Undo == nil {
			return Move{}, errors.New("there is no move to cancel; a recorded cd forgets them, " +
				"and there is no way back to a directory that was excluded or not recorded")
		}
		move, state := Move{Dir: v.Undo.Dir(), token: tokenStill}, disk.State(v.Undo.Dir())
		if state == dircheck.Silent {
			return Move{}, errSilent(move.Dir)
		}
		gone := state == dircheck.Gone
		if !n.config.Subshell {
			move.token = strconv.Itoa(v.Undo.Steps)
			_, err = n.moves.Cancel(ctx, history.CancelRequest{Session: n.session, Move: v.Undo.ID, Discard: gone})
		}
		if err == nil && gone {
			err = fmt.Errorf("that move began in %q, which is gone or cannot be entered; cancel again for the move before it", move.Dir)
		}
		return move, err
	})
}

// settle brings the store up to date, then repeats a move for as long as another
// shell in the session gets between its look and its write.
func (n *Navigator) settle(ctx context.Context, attempt func() (Move, error)) (Move, error) {
	if err := n.catchUp(ctx, false); err != nil {
		return Move{}, err
	}
	for {
		move, err := attempt()
		if !api.HasCode(err, history.CodeChanged) {
			return move, err
		}
	}
}

// Revert puts the cursor and the stack back after the shell's cd has failed.
func (n *Navigator) Revert(ctx context.Context, token string) error {
	switch token {
	case tokenVisit, tokenStill:
		return nil
	case tokenBack:
		_, err := n.moves.Cancel(ctx, history.CancelRequest{Session: n.session})
		return err
	}
	steps, err := strconv.Atoi(token)
	if err != nil {
		return fmt.Errorf("%q is not the token of a move", token)
	}
	for ; steps > 0 && err == nil; steps -= history.MaxSteps {
		_, err = n.moves.Back(ctx, history.BackRequest{Session: n.session, Steps: min(steps, history.MaxSteps)})
	}
	return err
}
