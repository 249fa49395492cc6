package tui

import (
	"context"
	"errors"
	"net/http"
	"time"

	tea "charm.land/bubbletea/v2"

	"tidemark/shared/api"
	"tidemark/shared/client"
	"tidemark/shared/tasks"
)

const (
	// keptEvents is how much of the log the view holds.
	keptEvents = 500
	// loadTimeout is how long a server may stall before the view says so.
	loadTimeout = 10 * time.Second
	// retryPause is the least time between tries during an outage.
	retryPause = time.Second
	// maxPage is the most sessions that the server lists at once.
	maxPage = 200
)

// loader makes the view's requests, off the goroutine that draws.
type loader struct {
	ctx    context.Context
	client *client.Client
}

// seen is how much of a session the view has.
type seen struct {
	seq int64
	// state is empty until the first load. Archiving changes it with no event.
	state tasks.State
}

// update is what has changed in a session. Its plan is nil if nothing has.
type update struct {
	tasks.EventPage
	plan *tasks.Plan
}

// changes costs one request when there is none. It reads the plan after the
// events, so the plan is never behind the log.
func (l loader) changes(target tasks.Target, have seen) (*update, error) {
	ctx, cancel := context.WithTimeout(l.ctx, loadTimeout)
	defer cancel()
	query := tasks.EventQuery{Target: target, After: have.seq, Limit: keptEvents, Tail: true}
	page, err := l.client.TaskEvents(ctx, query)
	if err == nil && page.LastSeq < have.seq {
		// The database was restored from a backup, so the log starts over.
		query.After = 0
		page, err = l.client.TaskEvents(ctx, query)
	}
	if err != nil {
		return nil, err
	}
	if page.LastSeq == have.seq && page.Session.State == have.state {
		return &update{EventPage: page}, nil
	}
	plan, err := l.client.TaskPlan(ctx, tasks.PlanQuery{Target: tasks.Target{Session: page.Session.SID}})
	return &update{EventPage: page, plan: &plan}, err
}

func (l loader) sessions(query tasks.SessionQuery) (*tasks.SessionPage, error) {
	ctx, cancel := context.WithTimeout(l.ctx, loadTimeout)
	defer cancel()
	page, err := l.client.TaskSessions(ctx, query)
	return &page, err
}

// load starts the request that the open screen needs next.
func (m *model) load() tea.Cmd {
	l, result := m.loader, loaded{visit: m.visit}
	if m.session != nil {
		target, have := m.session.target, m.session.seen
		return func() tea.Msg {
			result.update, result.err = l.changes(target, have)
			return result
		}
	}
	m.picker.loading = true
	query := tasks.SessionQuery{Limit: min(m.height, maxPage), Cursor: m.picker.next}
	return func() tea.Msg {
		result.sessions, result.err = l.sessions(query)
		return result
	}
}

// loadMore fetches the picker's next page once the screen could reach it.
func (m *model) loadMore() tea.Cmd {
	if p := m.picker; m.session == nil && !p.loading && p.next != "" && p.list.cursor+m.height > len(p.sessions) {
		return m.load()
	}
	return nil
}

func (m *model) receive(result loaded) tea.Cmd {
	// Until something has loaded, a refusal means that the command was wrong.
	opening := m.picker == nil && m.session.plan == nil
	problem, _ := errors.AsType[*api.Problem](result.err)
	m.trouble = result.err
	switch {
	case opening && api.HasCode(result.err, tasks.CodeNoSession) && m.session.target.Session == "":
		return m.open(nil, &picker{})
	case opening && problem != nil && problem.Status < http.StatusInternalServerError:
		m.fatal = result.err
		return tea.Quit
	case result.err != nil:
		return m.after(max(m.poll, retryPause))
	case m.session != nil:
		m.session.apply(result.update)
		return m.after(m.poll)
	}
	m.picker.add(result.sessions)
	return m.loadMore()
}

func (m *model) after(pause time.Duration) tea.Cmd {
	next := due{visit: m.visit}
	return tea.Tick(pause, func(time.Time) tea.Msg { return next })
}
