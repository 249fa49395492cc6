package shell

import (
	"context"
	"slices"

	"tidemark/cli/shell/internal/spool"
	"tidemark/shared/api"
	"tidemark/shared/history"
)

// spooledMoves is a [Store] for a session that one shell has to itself. It notes
// that shell's moves in its spool, on top of the cursor of the store beneath. A move
// then writes nothing to the database and flushes nothing: the next cd forgets it
// anyway, and a power cut ends the shell.
//
// Back and Cancel trust their caller to ask only for what a listing has shown.
type spooledMoves struct {
	Store
	file spool.File
	// subshell must leave the spool alone.
	subshell bool
	// listed is what the last listing was built on, or nil after a move.
	listed *spool.Moves
}

func (s *spooledMoves) List(ctx context.Context, r history.ListRequest) (history.Listing, error) {
	contents, err := s.file.Read()
	if err != nil {
		return history.Listing{}, err
	}
	m, limit := contents.Moves, r.Limit
	// No listing reaches that far, so the store's own cursor has to move.
	if m.Depth+limit > history.MaxSteps {
		if err := storeMoves(ctx, s.Store, contents); err != nil {
			return history.Listing{}, err
		}
	}
	r.Limit = min(m.Depth+limit, history.MaxSteps)
	listing, err := s.Store.List(ctx, r)
	if err != nil {
		return listing, err
	}
	if m.Base != listing.Cursor || m.Depth > len(listing.Entries) {
		// A void note must go, or it would count again if the store's cursor came back.
		if m.Depth > 0 && !s.subshell {
			err = s.file.Note(spool.Moves{})
		}
		m = spool.Moves{Base: listing.Cursor}
	}
	s.listed = &m
	return afterMoves(listing, m, limit), err
}

// afterMoves returns the listing that the store would give had it made the moves.
func afterMoves(listing history.Listing, m spool.Moves, limit int) history.Listing {
	all := append([]history.Entry{{Location: listing.Location, VisitedAt: listing.VisitedAt}}, listing.Entries...)
	listing.Location, listing.VisitedAt = all[m.Depth].Location, all[m.Depth].VisitedAt
	listing.Entries = all[m.Depth+1 : min(m.Depth+1+limit, len(all))]
	for i := range listing.Entries {
		listing.Entries[i].Steps = i + 1
	}
	if len(m.Origins) > 0 {
		origin := m.Origins[len(m.Origins)-1]
		listing.Undo = &history.Move{Location: all[origin].Location, Steps: m.Depth - origin}
	} else if listing.Undo != nil {
		listing.Undo.Steps += m.Depth
	}
	return listing
}

// take returns the moves for the caller to change.
func (s *spooledMoves) take(ctx context.Context, session string) (spool.Moves, error) {
	if s.listed == nil {
		if _, err := s.List(ctx, history.ListRequest{Session: session, Limit: 1}); err != nil {
			return spool.Moves{}, err
		}
	}
	m := *s.listed
	s.listed = nil
	return m, nil
}

func (s *spooledMoves) Back(ctx context.Context, r history.BackRequest) (history.Position, error) {
	m, err := s.take(ctx, r.Session)
	if err != nil {
		return history.Position{}, err
	}
	m.Origins, m.Depth = append(m.Origins, m.Depth), m.Depth+r.Steps
	return history.Position{}, s.file.Note(m)
}

func (s *spooledMoves) Cancel(ctx context.Context, r history.CancelRequest) (history.Position, error) {
	m, err := s.take(ctx, r.Session)
	if err != nil {
		return history.Position{}, err
	}
	last := len(m.Origins) - 1
	if last < 0 {
		return s.Store.Cancel(ctx, r)
	}
	if !r.Discard {
		m.Depth = m.Origins[last]
	}
	m.Origins = m.Origins[:last]
	return history.Position{}, s.file.Note(m)
}

// StoreMoves hands the store the moves that the spools in dir have noted. It must
// come before a change to the numbering of the sessions' entries.
func StoreMoves(ctx context.Context, store Store, dir string) error {
	files, err := spool.List(dir)
	if err != nil {
		return err
	}
	for _, file := range files {
		contents, err := file.Read()
		if err == nil {
			err = storeMoves(ctx, store, contents)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// storeMoves makes a spool's moves in the store, which voids their note.
func storeMoves(ctx context.Context, store Store, c spool.Contents) error {
	depth, cursor := 0, c.Moves.Base
	for i, next := range append(slices.Clone(c.Moves.Origins), c.Moves.Depth) {
		if next == depth {
			continue
		}
		at, err := store.Back(ctx, history.BackRequest{Session: c.ID, Steps: next - depth, Cursor: cursor})
		// The steps up to the first origin are those of moves that were discarded.
		if err == nil && i == 0 {
			_, err = store.Cancel(ctx, history.CancelRequest{Session: c.ID, Discard: true})
		}
		if api.HasCode(err, history.CodeChanged) || api.HasCode(err, history.CodeAtOldest) {
			return nil
		} else if err != nil {
			return err
		}
		depth, cursor = next, at.Cursor
	}
	return nil
}
