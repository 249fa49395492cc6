package cleanup_test

import (
	"testing"

	"tidemark/internal/testkit"
	"tidemark/shared/cleanup"
)

func TestTheReportsOfAContinuedCleanupAddUp(t *testing.T) {
	report := func(job string, rows, total, shrunk int64) cleanup.Report {
		return cleanup.Report{Job: job, ShrunkBytes: shrunk, Tables: []cleanup.TableReport{{Table: "t", Action: cleanup.Deleted, Rows: rows, Total: &total}}}
	}
	testkit.Equal(t, "reports", cleanup.JoinReports([]cleanup.Report{report("a", 3, 10, 1)}, []cleanup.Report{report("a", 2, 7, 2), report("b", 1, 1, 0)}),
		[]cleanup.Report{report("a", 5, 10, 3), report("b", 1, 1, 0)})
}
