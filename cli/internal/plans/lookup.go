// Package plans decides which task session a command in a directory means.
//
// A session is used if a path leads to it: the directory, a parent, or the same
// folder in the main work tree. One that only looks like the project's is offered.
package plans

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"tidemark/cli/internal/project"
	"tidemark/shared/api"
	"tidemark/shared/client"
	"tidemark/shared/tasks"
)

// Lookup is what a directory leads to.
type Lookup struct {
	// Dir is the directory's real path, and Target its spelling for the API.
	Dir    string
	Target tasks.Target
	// Offers are the sessions that may be the project's, and are at least as near as the one in use.
	Offers []Offer

	client  *client.Client
	folders []project.Folder
	// absent says that there is no directory at Dir.
	absent bool
	// found is nil if no path leads to a session.
	found *found
	// oldServer says that the server knows only paths.
	oldServer bool
}

type found struct {
	tasks.Match
	route
}

// Look finds the sessions of a directory, mostly in one request. It changes nothing.
func Look(ctx context.Context, c *client.Client, dir string) (*Lookup, error) {
	target, err := tasks.InDir(dir)
	if err != nil {
		return nil, err
	}
	l := &Lookup{Dir: PathOf(target), Target: target, client: c}
	info, err := os.Stat(l.Dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("find the directory: %w", err)
	}
	l.absent, l.folders = err != nil || !info.IsDir(), project.Walk(l.Dir)

	routes := pathRoutes(l.folders)
	routes = append(routes, markRoutes(routes)...)
	places := make([]tasks.Place, len(routes))
	for i, r := range routes {
		places[i] = tasks.Place{Mark: string(r.mark)}
		if r.mark == "" {
			places[i] = placeOf(r.folder.Path)
		}
	}
	result, err := c.FindTaskSessions(ctx, tasks.FindRequest{Places: places})
	if LacksRoute(ctx, err) {
		return l, l.lookByPath(ctx)
	} else if err != nil {
		return nil, err
	}
	for _, match := range result.Matches {
		if match.Place < 0 || match.Place >= len(routes) {
			return nil, errors.New("the server's answer does not fit the request; run `tidemark doctor`")
		}
		switch r := routes[match.Place]; {
		case r.mark != "":
			l.considerMarked(match, r)
		case l.found == nil:
			l.found = &found{match, r}
		}
	}
	l.considerUnmarked(ctx)
	return l, nil
}

// LacksRoute reports whether a call may have failed for the age of the server. The gateway
// before such a server refuses an unknown route in words of its own.
func LacksRoute(ctx context.Context, err error) bool {
	if problem, ok := errors.AsType[*api.Problem](err); ok {
		return problem.Code == api.CodeNotFound
	}
	return err != nil && ctx.Err() == nil && !errors.Is(err, client.ErrUnreachable)
}

// lookByPath lets the server walk the parents.
func (l *Lookup) lookByPath(ctx context.Context) error {
	l.oldServer = true
	page, err := l.client.TaskEvents(ctx, tasks.EventQuery{Target: l.Target, Limit: 1})
	if api.HasCode(err, tasks.CodeNoSession) {
		return nil
	} else if err != nil {
		return err
	}
	level := slices.IndexFunc(l.folders, func(f project.Folder) bool { return shown(f.Path) == page.Session.DirPath })
	if level < 0 {
		level = len(l.folders) - 1
	}
	l.found = &found{tasks.Match{Session: page.Session}, route{level: level, folder: project.Folder{Path: page.Session.DirPath}}}
	return nil
}

// hasOwn reports whether the session in use is of the directory itself, or attached to it.
func (l *Lookup) hasOwn() bool { return l.found != nil && l.found.level == 0 && !l.found.viaMain }

// IsAttached reports whether the session in use was reached through an attached folder.
func (l *Lookup) IsAttached() bool { return l.found != nil && l.found.Attached }

// IsHomeOf reports whether the directory is the one that a session belongs to.
func (l *Lookup) IsHomeOf(session tasks.Session) bool { return session.DirPath == shown(l.Dir) }

// Elsewhere returns the folder through which the directory came to a session, or
// "" if the session is the directory's own.
func (l *Lookup) Elsewhere(session tasks.Session) string {
	switch inUse := l.found != nil && l.found.Session.SID == session.SID; {
	case inUse && l.hasOwn(), l.IsHomeOf(session):
		return ""
	case inUse:
		return l.found.folder.Path
	}
	return session.DirPath
}

// PathOf returns the directory of a target that [tasks.InDir] made.
func PathOf(t tasks.Target) string {
	decoded, _ := base64.StdEncoding.DecodeString(t.DirBase64) // InDir encoded it.
	return filepath.FromSlash(t.Dir + string(decoded))
}

func placeOf(dir string) tasks.Place {
	if dir = filepath.ToSlash(dir); !utf8.ValidString(dir) {
		return tasks.Place{DirBase64: base64.StdEncoding.EncodeToString([]byte(dir))}
	}
	return tasks.Place{Dir: dir}
}

// shown spells a path as [tasks.Session.DirPath] does.
func shown(dir string) string { return strings.ToValidUTF8(filepath.ToSlash(dir), "\uFFFD") }
