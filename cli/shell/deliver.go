package shell

import (
	"context"
	"path"
	"slices"
	"time"

	"tidemark/cli/internal/dircheck"
	"tidemark/cli/shell/internal/spool"
	"tidemark/internal/readonly"
	"tidemark/shared/history"
)

// sweepLimit keeps one command from paying for all of a long backlog.
const sweepLimit = 64

// pending is a record on its way to the store.
type pending struct {
	spool.Record
	source string
	// order is the record's time, made to rise within its spool whatever the
	// clock did.
	order time.Time
}

// catchUp delivers what a command is about to read: this shell's spool, with the
// others if all is set or they may share its session.
func (n *Navigator) catchUp(ctx context.Context, all bool) error {
	release, err := spool.Hold(ctx, n.config.SpoolDir)
	if err != nil {
		return err
	}
	defer release()
	var own spool.Contents
	var others []spool.Contents
	readOnly := readonly.IsNoted(ctx)
	if readOnly {
		ctx = readonly.Provisional(ctx)
	}
	if n.own.ID != "" {
		err := n.own.Ensure()
		if err == nil || readOnly {
			own, err = n.own.Read()
		}
		if err != nil {
			return err
		}
	}
	if all || n.config.Session != "" {
		for _, file := range n.otherSpools() {
			// A spool that cannot be read is the doctor's to report.
			c, err := file.Read()
			if err == nil && (all || slices.ContainsFunc(c.Records, func(r spool.Record) bool { return n.sessionOf(c.File, r) == n.session })) {
				others = append(others, c)
			}
		}
	}
	if err := n.deliver(ctx, n.storable(append(others, own))...); err != nil {
		return err
	}
	// A subshell may run beside its shell, which could be appending. A read-only store has kept nothing.
	if n.config.Subshell || readOnly {
		return nil
	}
	return own.Empty()
}

// Sweep delivers and removes the spools of shells that have ended.
func (n *Navigator) Sweep(ctx context.Context) error {
	release, err := spool.Hold(ctx, n.config.SpoolDir)
	if err != nil {
		return err
	}
	defer release()
	var ended []spool.Contents
	for _, file := range n.otherSpools() {
		// A spool with this shell's process id and another name is of a shell that is gone.
		if !file.Ended() && (file.PID != n.own.PID || n.config.Subshell) {
			continue
		}
		if c, err := file.Read(); err == nil {
			ended = append(ended, c)
		}
		if len(ended) == sweepLimit {
			break
		}
	}
	for _, c := range n.storable(ended) {
		if err := n.deliver(ctx, c); err != nil {
			return err
		}
		// The shell may only be idle.
		if n.config.SpoolMoves {
			if err := storeMoves(ctx, n.config.Store, c); err != nil {
				return err
			}
		}
		if err := c.Remove(); err != nil {
			return err
		}
	}
	return nil
}

// EraseSpooled wipes the chosen paths from the spools in dir, without delivering
// them, and returns how many records that was. Once it has returned, none of them
// is on its way to a store.
func EraseSpooled(ctx context.Context, dir string, chosen func(path string) bool) (int, error) {
	return spool.Erase(ctx, dir, chosen)
}

func (n *Navigator) otherSpools() []spool.File {
	files, _ := spool.List(n.config.SpoolDir) // this shell's own history does not depend on them
	return slices.DeleteFunc(files, func(f spool.File) bool { return f.ID == n.own.ID })
}

func (n *Navigator) sessionOf(file spool.File, r spool.Record) string {
	if history.CheckName(r.Session) != nil {
		return file.ID
	}
	return r.Session
}

// storable returns the spools without the records that must not be stored. It takes
// them together, so that all directories that do not answer cost one deadline.
func (n *Navigator) storable(spools []spool.Contents) []spool.Contents {
	var dirs []string
	for _, c := range spools {
		for _, r := range c.Records {
			dirs = append(dirs, r.Dir)
		}
	}
	excluded, kept := n.exclude.Excluded(dircheck.New(), dirs), slices.Clone(spools)
	for i, c := range kept {
		kept[i].Records = slices.DeleteFunc(slices.Clone(c.Records), func(r spool.Record) bool {
			return history.CheckPath(r.Dir) != nil || excluded[r.Dir]
		})
	}
	return kept
}

// deliver sends records to their sessions, in order of time where shells share
// one. The store ignores numbers that it has seen, so any process may deliver any
// spool at any moment, and a spool is emptied only afterwards.
func (n *Navigator) deliver(ctx context.Context, spools ...spool.Contents) error {
	var sessions []string
	queues := map[string][]pending{}
	for _, c := range spools {
		var order time.Time
		for _, r := range c.Records {
			// Bash keeps two slashes at the start of a path.
			r.Dir = path.Clean(r.Dir)
			if r.At.After(order) {
				order = r.At
			}
			session := n.sessionOf(c.File, r)
			if queues[session] == nil {
				sessions = append(sessions, session)
			}
			queues[session] = append(queues[session], pending{Record: r, source: c.ID, order: order})
		}
	}
	for _, session := range sessions {
		queue := queues[session]
		slices.SortStableFunc(queue, func(a, b pending) int { return a.order.Compare(b.order) })
		if err := n.send(ctx, session, queue); err != nil {
			return err
		}
	}
	return nil
}

func (n *Navigator) send(ctx context.Context, session string, queue []pending) error {
	for len(queue) > 0 {
		request, size := history.RecordRequest{Session: session, Source: queue[0].source}, 0
		for _, p := range queue[:min(len(queue), history.MaxVisits)] {
			if size += len(p.Dir); p.source != request.Source || size > history.MaxRecordBytes {
				break
			}
			request.Visits = append(request.Visits, history.Visit{Location: history.Locate(p.Dir), At: new(p.At.UTC()), Number: p.Number})
		}
		recorded, err := n.config.Store.Record(ctx, request)
		if err != nil {
			return err
		}
		// The answer can reach far ahead, past all that an earlier command sent.
		queue = slices.DeleteFunc(queue[len(request.Visits):], func(p pending) bool {
			return p.source == request.Source && p.Number <= recorded.Delivered
		})
	}
	return nil
}
