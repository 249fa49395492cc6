package owners

import (
	"context"
	"fmt"
	"iter"
	"math"
	"time"

	"tidemark/shared/catalog"
	"tidemark/shared/database"
)

// writeMargin outlasts a batch, with room for clocks that differ.
const writeMargin = 2 * time.Minute

// markActive has the schedules visit an owner's database, before that is written to. One mark lasts until a
// firing of the schedule, so the deployment's database takes one write in that time, however many the owner makes.
func (d *Directory) markActive(ctx context.Context, owner string, p place) error {
	now := d.config.Now()
	until := catalog.Frequent.Next(now.Add(writeMargin)).UnixMilli()
	// A mark from further ahead than any would be is that of a wrong clock.
	if p.activeUntil >= until && p.activeUntil < now.Add(time.Hour).UnixMilli() {
		return nil
	}
	if _, err := database.Repeat(ctx, d.config.DB, wake(owner, now, until)); err != nil {
		return fmt.Errorf("schedule the owner's cleanup: %w", err)
	}
	p.activeUntil = until
	d.remember(owner, p)
	return nil
}

// Wake returns the statement that makes a cleanup and a check for alerts due in an owner's database.
func (d *Directory) Wake(owner string) database.Statement {
	now := d.config.Now()
	return wake(owner, now, catalog.Frequent.Next(now).UnixMilli())
}

func wake(owner string, now time.Time, activeUntil int64) database.Statement {
	return database.Stmt(`UPDATE owner_database SET active_until = iif(active_until BETWEEN ?3 AND ?4, active_until, ?3), revision = revision + 1,
		cleanup_at = min(coalesce(cleanup_at, ?2), ?2), alerts_at = min(coalesce(alerts_at, ?2), ?2) WHERE owner = ?1 AND state = 'own'`,
		owner, now.UnixMilli(), activeUntil, now.Add(time.Hour).UnixMilli())
}

// Queue is a kind of visit that an owner's database can be due for.
type Queue string

// The queues, by their columns in the map.
const (
	Cleanups Queue = "cleanup_at"
	Alerts   Queue = "alerts_at"
)

// LongestSleep bounds the time for which a visit is put off.
const LongestSleep = 7 * 24 * time.Hour

// Visit is an owner's database in a queue.
type Visit struct {
	Owner string
	// Number is the owner's place in the order of [Directory.All].
	Number int64
	// ActiveUntil is a time after the last write.
	ActiveUntil time.Time

	revision, dueAt int64
}

// Postpone returns the statement that says when a visit is next due, unless a write has asked for one meanwhile. The
// zero time means never.
func (q Queue) Postpone(v Visit, until time.Time) database.Statement {
	var at *int64
	if !until.IsZero() {
		at = new(until.UnixMilli())
	}
	return database.Stmt("UPDATE owner_database SET "+string(q)+" = ? WHERE owner = ? AND revision = ?", at, v.Owner, v.revision)
}

// Hasten returns the statement that makes a visit due at once.
func (q Queue) Hasten(owner string) database.Statement {
	return database.Stmt("UPDATE owner_database SET "+string(q)+" = 0, revision = revision + 1 WHERE owner = ?", owner)
}

// IsDue is the condition on the map that a visit's time has come.
func (q Queue) IsDue(now time.Time) database.Statement {
	return database.Stmt("("+string(q)+" <= ? OR "+string(q)+" > ?)", now.UnixMilli(), horizon(now))
}

// horizon is later than any visit is put off to. A time beyond it is that of a wrong clock, and counts as due.
func horizon(now time.Time) int64 { return now.Add(2 * LongestSleep).UnixMilli() }

// Due yields the databases whose time in a queue has come, longest due first. skip is a condition on the column
// owner_database.owner. A database that is due again while the loop runs may be yielded again.
func (d *Directory) Due(ctx context.Context, q Queue, now time.Time, skip database.Statement) iter.Seq2[Visit, error] {
	return func(yield func(Visit, error) bool) {
		for _, span := range [][2]int64{{0, now.UnixMilli()}, {horizon(now) + 1, math.MaxInt64}} {
			after := func(last Visit) database.Statement {
				return database.Stmt(string(q)+" BETWEEN ?1 AND ?3 AND ("+string(q)+" > ?1 OR id > ?2) AND NOT (?4) ORDER BY "+string(q)+", id",
					max(last.dueAt, span[0]), last.Number, span[1], skip)
			}
			for v, err := range d.visits(ctx, string(q), after) {
				if !yield(v, err) || err != nil {
					return
				}
			}
		}
	}
}

// All yields every owner's database after a number, in order, but for those that meet the condition skip.
func (d *Directory) All(ctx context.Context, after int64, skip database.Statement) iter.Seq2[Visit, error] {
	return d.visits(ctx, "0", func(last Visit) database.Statement {
		return database.Stmt("id > ? AND +state = 'own' AND NOT (?) ORDER BY id", max(after, last.Number), skip)
	})
}

// HasNoDrive is the condition on the map that an owner's database is known to have no drive.
func HasNoDrive() database.Statement {
	return database.Stmt(`active_until = 0 OR EXISTS (SELECT 1 FROM owner_summary AS s
		WHERE s.owner = owner_database.owner AND NOT has_drives AND taken_at >= active_until)`)
}

func (d *Directory) visits(ctx context.Context, dueAt string, after func(Visit) database.Statement) iter.Seq2[Visit, error] {
	const limit = 100
	return func(yield func(Visit, error) bool) {
		for last, more := (Visit{}), true; more; {
			rows, err := database.Query(ctx, d.config.DB, database.Stmt(
				"SELECT state, address, schema_version, active_until, id, owner, revision, "+dueAt+" FROM owner_database WHERE ? LIMIT ?", after(last), limit))
			if err != nil {
				yield(Visit{}, fmt.Errorf("list the owners' databases: %w", err))
				return
			}
			for i, row := range rows {
				last = Visit{Number: row.Int(4), Owner: row.Text(5), ActiveUntil: time.UnixMilli(row.Int(3)), revision: row.Int(6), dueAt: row.Int(7)}
				d.remember(last.Owner, placeOf(rows[i:]))
				if !yield(last, nil) {
					return
				}
			}
			more = len(rows) == limit
		}
	}
}
