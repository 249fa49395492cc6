package app_test

import (
	"context"
	"sync"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/history"
)

func TestTheScheduleRemovesAnExpiredSessionByItself(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		record := func(session string) {
			_, err := s.Client.RecordHistory(t.Context(), history.RecordRequest{Session: session, Paths: []string{"/a"}})
			testkit.Check(t, err)
		}
		record("expired")
		s.Clock.Advance(181 * 24 * time.Hour)
		record("live")
		// With the clock just short of a firing, the schedule looks at it again every millisecond.
		s.Clock.Set(s.Clock.Now().Truncate(time.Hour).Add(time.Hour - time.Millisecond))

		ctx, stop := context.WithCancel(t.Context())
		var schedules sync.WaitGroup
		schedules.Go(func() { s.RunSchedules(ctx) })
		defer schedules.Wait()
		defer stop()
		awaitCleanups := func(n int64) {
			for testkit.Int(t, s.DB, "SELECT count(duration_ms) FROM deletion_record") < n {
				time.Sleep(10 * time.Millisecond)
			}
		}
		awaitCleanups(1)
		s.Clock.Advance(time.Millisecond)
		awaitCleanups(2)

		records, err := s.Client.CleanupHistory(t.Context(), 30)
		if err != nil || len(records) != 2 || records[1].Count("sessions_deleted") != 1 {
			t.Errorf("got %+v, %v", records, err)
		}
		if live := testkit.Int(t, s.DB, "SELECT group_concat(session_key) = 'live' FROM sessions"); live != 1 {
			t.Error("the live session is not the one left")
		}
	})
}
