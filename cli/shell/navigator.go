package shell

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"tidemark/cli/shell/internal/spool"
	"tidemark/shared/api"
	"tidemark/shared/history"
)

// Store keeps the history. A [*history.Service] is one.
type Store interface {
	Record(context.Context, history.RecordRequest) (history.Recorded, error)
	Back(context.Context, history.BackRequest) (history.Position, error)
	Cancel(context.Context, history.CancelRequest) (history.Position, error)
	List(context.Context, history.ListRequest) (history.Listing, error)
	Search(context.Context, history.SearchRequest) (history.Matches, error)
}

// Config says which shell a [Navigator] works for.
type Config struct {
	Store Store
	// SpoolDir holds the spools of all of this user's shells.
	SpoolDir string
	// Spool is the calling shell's, or empty if no script made the call.
	Spool string
	// Session replaces the shell's own, and may be empty.
	Session string
	// Dir is where the calling shell is.
	Dir string
	// Subshell means that the caller's cd will not last, so the cursor must stay.
	Subshell bool
	// Exclude is the value of TIDEMARK_EXCLUDE, and Home what ~ means in it.
	Exclude, Home string
}

var errNoSession = errors.New("this shell has no history: load the code that `tidemark init` prints and call bd, or set TIDEMARK_SESSION")

// Navigator joins the store, which knows the history, with the disk, which knows
// what is still there.
type Navigator struct {
	config  Config
	own     spool.File
	session string
	exclude exclusion
}

// NewNavigator checks the settings. It reads nothing.
func NewNavigator(config Config) (*Navigator, error) {
	n := &Navigator{config: config}
	if config.Spool != "" {
		var ok bool
		if n.own, ok = spool.At(config.Spool); !ok {
			return nil, fmt.Errorf("%s is not a spool; unset TIDEMARK_SPOOL", config.Spool)
		}
	}
	if err := history.CheckName(config.Session); config.Session != "" && err != nil {
		return nil, fmt.Errorf("TIDEMARK_SESSION: %w", err)
	}
	n.session = cmp.Or(config.Session, n.own.ID)
	var err error
	if n.exclude, err = parseExclusion(config.Exclude, config.Home); err != nil {
		return nil, err
	}
	return n, nil
}

// Session returns the session's key, or "" if there is none.
func (n *Navigator) Session() string { return n.session }

// Entry is a directory that can be gone back to.
type Entry struct {
	history.Entry
	// Gone is set if it cannot be entered now.
	Gone bool `json:"gone"`
}

// view is a listing as the shell sees it.
type view struct {
	history.Listing
	// astray is 1 when the shell is not at the cursor, as in an excluded directory.
	// The cursor's own entry is then the first step back.
	astray int
}

func (n *Navigator) look(ctx context.Context, limit int) (view, error) {
	if n.session == "" {
		return view{}, errNoSession
	}
	listing, err := n.config.Store.List(ctx, history.ListRequest{Session: n.session, Limit: min(limit, history.MaxSteps)})
	if api.HasCode(err, api.CodeNotFound) {
		return view{}, nil
	} else if err != nil {
		return view{}, err
	}
	v := view{Listing: listing}
	if n.own.ID != "" && !sameDir(n.config.Dir, listing.Dir()) {
		v.astray = 1
		v.Entries = append([]history.Entry{{Location: listing.Location, VisitedAt: listing.VisitedAt}}, v.Entries...)
		for i := range v.Entries {
			v.Entries[i].Steps = i + 1
		}
	}
	return v, nil
}

// List returns up to limit entries, nearest first, numbered as [Navigator.Back]
// takes them.
func (n *Navigator) List(ctx context.Context, limit int) ([]Entry, error) {
	if err := n.catchUp(ctx, false); err != nil {
		return nil, err
	}
	v, err := n.look(ctx, limit)
	entries := make([]Entry, min(limit, len(v.Entries)))
	for i := range entries {
		entries[i] = Entry{Entry: v.Entries[i], Gone: !enterable(v.Entries[i].Dir())}
	}
	return entries, err
}

// Find returns a move to the best match that still exists, other than where the
// shell is.
func (n *Navigator) Find(ctx context.Context, words []string) (Move, error) {
	if err := n.catchUp(ctx, true); err != nil {
		return Move{}, err
	}
	here := false
	for _, limit := range []int{spare, history.MaxSteps} {
		found, err := n.config.Store.Search(ctx, history.SearchRequest{Words: words, Limit: limit})
		if err != nil {
			return Move{}, err
		}
		for _, match := range found.Matches {
			if dir := match.Dir(); sameDir(n.config.Dir, dir) {
				here = true
			} else if !n.exclude.matches(dir) && enterable(dir) {
				return Move{Dir: dir, token: tokenVisit}, nil
			}
		}
		if len(found.Matches) < limit {
			break
		}
	}
	if here {
		return Move{Dir: n.config.Dir, token: tokenVisit}, nil
	}
	return Move{}, fmt.Errorf("no directory that you have been in matches %q", strings.Join(words, " "))
}

// enterable looks up ".", which takes the same permission as cd.
func enterable(dir string) bool {
	_, err := os.Stat(dir + "/.")
	return err == nil && strings.HasPrefix(dir, "/")
}

func sameDir(a, b string) bool {
	if a == b {
		return true
	}
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}
