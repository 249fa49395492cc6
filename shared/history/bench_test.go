package history_test

import (
	"fmt"
	"slices"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/shared/api"
	"tidemark/shared/history"
)

// BenchmarkRound shows that a record, a back and a cancel cost the same in a
// short session as in a full one.
func BenchmarkRound(b *testing.B) {
	for _, events := range []int{10, 10_000} {
		b.Run(fmt.Sprint(events, " events at the start"), func(b *testing.B) {
			service := history.New(history.Config{DB: testkit.Migrated(b, testkit.EmptySQLite(b))})
			ctx := api.WithPrincipal(b.Context(), api.Principal{Owner: "bench"})
			record := func(paths []string) {
				_, err := service.Record(ctx, history.RecordRequest{Session: "s", Paths: paths})
				testkit.Check(b, err)
			}
			for paths := range slices.Chunk(numbered(1, events), history.MaxVisits) {
				record(paths)
			}
			for i := 1; b.Loop(); i++ {
				record(numbered(i, i))
				_, err := service.Back(ctx, history.BackRequest{Session: "s", Steps: 5})
				testkit.Check(b, err)
				_, err = service.Cancel(ctx, history.CancelRequest{Session: "s"})
				testkit.Check(b, err)
			}
		})
	}
}
