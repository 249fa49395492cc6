package shell

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"tidemark/cli/internal/dircheck"
	"tidemark/cli/internal/exclusion"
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
	// SpoolMoves keeps the moves of a shell's own session in its spool, which is
	// quicker than a write to the store.
	SpoolMoves bool
}

var errNoSession = errors.New("this shell has no history: load the code that `tidemark init` prints and call bd, or set TIDEMARK_SESSION")

// Navigator joins the store, which knows the history, with the disk, which knows
// what is still there.
type Navigator struct {
	config  Config
	own     spool.File
	session string
	// moves lists the session and moves its cursor.
	moves Store
	// exclude is a pointer so that the type stays comparable.
	exclude *exclusion.Globs
}

// NewNavigator checks the settings. It reads nothing.
func NewNavigator(config Config) (*Navigator, error) {
	n := &Navigator{config: config, exclude: new(exclusion.Globs)}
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
	n.moves = config.Store
	if config.SpoolMoves && config.Session == "" && n.own.ID != "" {
		n.moves = &spooledMoves{Store: config.Store, file: n.own, subshell: config.Subshell}
	}
	var err error
	if *n.exclude, err = exclusion.Parse(config.Exclude, config.Home); err != nil {
		return nil, err
	}
	return n, nil
}

// Session returns the session's key, or "" if there is none.
func (n *Navigator) Session() string { return n.session }

// CheckSpool returns the reason why the calling shell's hook cannot record, if there is one.
func (n *Navigator) CheckSpool() error {
	if n.own.ID == "" {
		return nil
	}
	if err := n.own.Ensure(); err != nil {
		return err
	}
	return n.own.CheckWritable()
}

// Entry is a directory that can be gone back to.
type Entry struct {
	history.Entry
	// Gone is set if it cannot be entered now.
	Gone bool `json:"gone"`
	// Silent is set as well if the reason is that its file system does not answer.
	Silent bool `json:"silent,omitempty"`
}

// view is a listing as the shell sees it.
type view struct {
	history.Listing
	// astray is 1 when the shell is not at the cursor, as in an excluded directory.
	// The cursor's own entry is then the first step back.
	astray int
}

func (n *Navigator) look(ctx context.Context, disk *dircheck.Checker, limit int) (view, error) {
	if n.session == "" {
		return view{}, errNoSession
	}
	listing, err := n.moves.List(ctx, history.ListRequest{Session: n.session, Limit: min(limit, history.MaxSteps)})
	if api.HasCode(err, api.CodeNotFound) {
		return view{}, nil
	} else if err != nil {
		return view{}, err
	}
	v := view{Listing: listing}
	if n.own.ID != "" && !disk.Same(n.config.Dir, listing.Dir()) {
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
	disk := dircheck.New()
	v, err := n.look(ctx, disk, limit)
	entries := make([]Entry, min(limit, len(v.Entries)))
	for i, state := range disk.Each(dirsOf(v.Entries[:len(entries)])) {
		entries[i] = Entry{Entry: v.Entries[i], Gone: state != dircheck.Present, Silent: state == dircheck.Silent}
	}
	return entries, err
}

func dirsOf[T interface{ Dir() string }](located []T) []string {
	dirs := make([]string, len(located))
	for i, l := range located {
		dirs[i] = l.Dir()
	}
	return dirs
}
