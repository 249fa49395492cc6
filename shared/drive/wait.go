package drive

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"time"

	"tidemark/shared/database"
)

// maxWaitSeconds leaves time for a last read within [api.RequestTimeout].
const maxWaitSeconds = 25

type deltaInput struct {
	Prefer   string `header:"Prefer" example:"wait=25" doc:"With wait=SECONDS, an answer that has no items is held until a commit to the drive, for 25 s at most."`
	Features string `header:"Tidemark-Features" example:"codecs,chunks,encryption" doc:"What the client can handle, with commas."`
	Device   string `header:"Tidemark-Device" doc:"For the list of devices: 32 hex digits that stand for the synced folder, a space, and a query-escaped name."`
	Body     DeltaRequest
}

type deltaOutput struct {
	Applied string `header:"Preference-Applied" doc:"wait=SECONDS, if the server was ready to wait that long. Without it, pause before asking again."`
	Body    Delta
}

func (s *Service) serveDelta(ctx context.Context, in *deltaInput) (*deltaOutput, error) {
	c, seconds := newCaller(ctx, in.Features), preferredWait(in.Prefer)
	c.deviceID, c.deviceName = deviceOf(in.Device)
	if seconds == 0 || s.recheck <= 0 {
		delta, err := s.delta(ctx, c, in.Body)
		return &deltaOutput{Body: delta}, err
	}
	delta, err := s.awaitDelta(ctx, c, in.Body, time.Duration(seconds)*time.Second)
	select {
	case <-s.draining:
		return &deltaOutput{Body: delta}, err
	default:
		return &deltaOutput{Applied: fmt.Sprintf("wait=%d", seconds), Body: delta}, err
	}
}

// preferredWait returns the seconds that a Prefer header (RFC 7240) asks for, up to the cap. It
// returns 0 for a preference that is absent or malformed, which the RFC says to ignore.
func preferredWait(header string) uint64 {
	for preference := range strings.SplitSeq(header, ",") {
		preference, _, _ = strings.Cut(preference, ";")
		name, value, _ := strings.Cut(preference, "=")
		if !strings.EqualFold(strings.TrimSpace(name), "wait") {
			continue
		}
		seconds, err := strconv.ParseUint(strings.Trim(value, " \t\""), 10, 64)
		if err != nil && !errors.Is(err, strconv.ErrRange) {
			return 0
		}
		return min(seconds, maxWaitSeconds)
	}
	return 0
}

// awaitDelta is delta, but holds an answer without items until there are some, the limit is up, or
// the server drains.
func (s *Service) awaitDelta(ctx context.Context, c caller, req DeltaRequest, limit time.Duration) (Delta, error) {
	// Subscribing before the first read means that no commit falls between the two.
	committed := s.waiters.add(req.DriveID)
	defer s.waiters.remove(req.DriveID, committed)
	timeout := time.NewTimer(limit)
	defer timeout.Stop()
	recheck := time.NewTicker(s.recheck)
	defer recheck.Stop()

	delta, err := s.delta(ctx, c, req)
	for err == nil && len(delta.Items) == 0 {
		select {
		case <-committed:
			delta, err = s.delta(ctx, c, req)
		case <-recheck.C:
			delta, err = s.refresh(ctx, c, req, delta)
		case <-timeout.C:
			// Blocks may have been lost meanwhile, which takes no commit.
			return s.delta(ctx, c, req)
		case <-s.draining:
			return delta, nil
		case <-ctx.Done():
			return Delta{}, ctx.Err()
		}
	}
	return delta, err
}

// refresh reads the delta again if the drive's newest commit is no longer that of last. Otherwise it
// costs one row.
func (s *Service) refresh(ctx context.Context, c caller, req DeltaRequest, last Delta) (Delta, error) {
	same, err := database.Query(ctx, s.db, database.Stmt("SELECT 1 FROM drive WHERE id = ? AND stamp = ? AND deleted_at = 0", req.DriveID, last.Stamp))
	if err != nil {
		return Delta{}, fmt.Errorf("recheck drive: %w", err)
	}
	if len(same) > 0 {
		return last, nil
	}
	return s.delta(ctx, c, req)
}

// waiters holds a channel for each request that waits for a commit in this process.
type waiters struct {
	mu      sync.Mutex
	byDrive map[string]map[chan struct{}]struct{}
}

func newWaiters() *waiters {
	return &waiters{byDrive: map[string]map[chan struct{}]struct{}{}}
}

// add returns a channel that receives after each commit to the drive. Commits that come while the
// waiter is busy leave one signal.
func (w *waiters) add(driveID string) chan struct{} {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.byDrive[driveID] == nil {
		w.byDrive[driveID] = map[chan struct{}]struct{}{}
	}
	committed := make(chan struct{}, 1)
	w.byDrive[driveID][committed] = struct{}{}
	return committed
}

func (w *waiters) remove(driveID string, committed chan struct{}) {
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.byDrive[driveID], committed)
	if len(w.byDrive[driveID]) == 0 {
		delete(w.byDrive, driveID)
	}
}

func (w *waiters) wake(driveID string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for committed := range w.byDrive[driveID] {
		select {
		case committed <- struct{}{}:
		default:
		}
	}
}
