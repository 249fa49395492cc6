// Package tui is the live view of task sessions behind `np m`.
//
// The command that links it must start in a few milliseconds, so it styles text
// with plain escape codes and builds nothing at package level.
package tui

import (
	"context"
	"errors"
	"fmt"
	"time"

	tea "charm.land/bubbletea/v2"

	"tidemark/shared/client"
	"tidemark/shared/tasks"
)

// Config says what to show.
type Config struct {
	// Client should not retry, or an outage shows late.
	Client *client.Client
	// Target is the session to open. A directory that has none opens the picker.
	Target tasks.Target
	// Poll is the pause between checks for a change.
	Poll time.Duration
}

// Run takes over the terminal until the user quits or the context ends. The
// caller turns signals into the end of the context.
func Run(ctx context.Context, config Config) error {
	loads, cancel := context.WithCancel(ctx)
	defer cancel()
	m := newModel(loads, config)
	_, err := tea.NewProgram(m, tea.WithContext(ctx), tea.WithoutSignalHandler(), tea.WithFPS(30)).Run()
	if err != nil && (ctx.Err() == nil || errors.Is(err, tea.ErrProgramPanic)) {
		return fmt.Errorf("live view: %w", err)
	}
	return m.fatal
}

// model shows a session if it has one, and otherwise the picker.
type model struct {
	loader loader
	poll   time.Duration
	// width and height are the terminal's.
	width, height int

	session *sessionView
	picker  *picker

	// visit counts the screens opened. An answer or a timer from an earlier
	// visit is dropped, so that only one chain of polls is ever running.
	visit int
	// trouble is why the last load failed. What was loaded before stays on show.
	trouble error
	// fatal ends the view.
	fatal error
}

// loaded is the end of one load. Either err or one of the others is set.
type loaded struct {
	visit    int
	update   *update
	sessions *tasks.SessionPage
	err      error
}

// due is the end of the pause before the next load.
type due struct{ visit int }

func newModel(ctx context.Context, config Config) *model {
	return &model{
		loader: loader{ctx: ctx, client: config.Client}, poll: config.Poll, width: 80, height: 24,
		session: &sessionView{target: config.Target},
	}
}

func (m *model) Init() tea.Cmd { return m.load() }

func (m *model) Update(msg tea.Msg) (tea.Model, tea.Cmd) {
	switch msg := msg.(type) {
	case tea.WindowSizeMsg:
		// A terminal that was never given a size reports zero.
		if msg.Width > 0 && msg.Height > 0 {
			m.width, m.height = msg.Width, msg.Height
		}
		return m, m.loadMore()
	case tea.KeyPressMsg:
		return m, m.press(msg.String())
	case due:
		if msg.visit == m.visit {
			return m, m.load()
		}
	case loaded:
		if msg.visit == m.visit {
			return m, m.receive(msg)
		}
	}
	return m, nil
}

func (m *model) press(key string) tea.Cmd {
	switch {
	case key == "q" || key == "ctrl+c":
		return tea.Quit
	case key == "ctrl+z":
		return tea.Suspend
	case m.session != nil && m.session.reader == nil && key == "esc", m.session == nil && key == "r":
		return m.open(nil, &picker{})
	case m.session != nil:
		m.session.press(key)
	case key == "enter" && len(m.picker.sessions) > 0:
		sid := m.picker.sessions[m.picker.list.cursor].Session.SID
		return m.open(&sessionView{target: tasks.Target{Session: sid}}, m.picker)
	default:
		m.picker.list.move(key, len(m.picker.sessions))
		return m.loadMore()
	}
	return nil
}

func (m *model) open(session *sessionView, p *picker) tea.Cmd {
	m.session, m.picker, m.trouble = session, p, nil
	m.visit++
	return m.load()
}

func (m *model) View() tea.View {
	var lines []string
	var keys string
	if m.session != nil {
		lines, keys = m.session.render(m.width, m.height-1), m.session.keys()
	} else {
		lines, keys = m.picker.render(m.width, m.height-1), "↑↓ move · enter open · r refresh · q quit"
	}
	footer := paint(faint, keys)
	if m.trouble != nil {
		footer = paint(red, "Retrying (q quits): "+clean(m.trouble.Error()))
	}
	view := tea.NewView(frame(lines, footer, m.width, m.height))
	view.AltScreen = true
	return view
}
