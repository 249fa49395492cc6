package remote

import (
	"cmp"
	"context"
	"time"

	"tidemark/cli/syncer/internal/state"
	"tidemark/internal/backoff"
	"tidemark/shared/drive"
)

const (
	// QuickestPoll and slowestPoll bound the pause between requests to a server that does not wait.
	QuickestPoll = 2 * time.Second
	slowestPoll  = 30 * time.Second
	// longestWait is how long a server is asked to hold a request.
	longestWait = 25 * time.Second
)

// Poller waits for a drive to change. A server that can do so holds each request until it has news.
// With any other, such as Lambda, the poller pauses between requests.
type Poller struct {
	// Every is the pause, or the longest hold. Zero means a pause of a fifth of the time for which
	// nothing has happened, within bounds.
	Every time.Duration

	lastActive time.Time
	// mustPause says that the server did not hold the last request.
	mustPause bool
	// lost is how many blocks the drive last asked for.
	lost int
}

// NoteActivity makes the next polls quick.
func (p *Poller) NoteActivity() { p.lastActive = time.Now() }

func (p *Poller) pause() time.Duration {
	return cmp.Or(p.Every, min(max(time.Since(p.lastActive)/5, QuickestPoll), slowestPoll))
}

// Await returns once a sync has something to learn from the drive, or with an error.
func (p *Poller) Await(ctx context.Context, c Conn, at state.Cursor) error {
	// A server waits for whole seconds.
	limit := min(cmp.Or(p.Every, longestWait), longestWait).Truncate(time.Second)
	for {
		if p.mustPause {
			if err := backoff.Sleep(ctx, p.pause()); err != nil {
				return err
			}
		}
		start := time.Now()
		delta, held, err := c.Client.AwaitDriveDelta(ctx, drive.DeltaRequest{DriveID: c.Drive.ID, Token: at.Token, Stamp: at.Stamp}, limit)
		if RolledBack(err) || Code(err) == drive.CodeTokenExpired || Code(err) == drive.CodeDriveDeleted {
			// Should the sync not cure it, the next request does not follow at once.
			p.mustPause = true
			return nil
		} else if err != nil {
			return err
		}
		changed := len(delta.Items) > 0 || len(delta.Lost) != p.lost
		p.lost = len(delta.Lost)
		p.mustPause = !held || (!changed && time.Since(start) < limit/2)
		if changed {
			return nil
		}
	}
}
