package ownerrows

import (
	"slices"
	"strings"
	"testing"

	"tidemark/internal/testkit"
)

// A table that a migration adds has to be given a place here on purpose, or a move or a removal would leave its rows behind.
func TestEveryTableMovesOrStays(t *testing.T) {
	stays := []string{
		"meta", "token", "dashboard_session", "schema_migrations", "schema_compatibility", "sqlite_sequence", "metrics_reported",
		"alert_outbox", "alert_lock", "cb_archive_export_state", "canvas_total", "canvas_missing", "drive_total", "drive_staged",
	}
	for _, row := range testkit.Exec(t, testkit.Migrated(t, testkit.EmptySQLite(t)), "SELECT name FROM sqlite_schema WHERE type = 'table'") {
		name := row.Text(0)
		part, _, _ := strings.Cut(name, "_")
		moves := slices.ContainsFunc(Tables(), func(t Table) bool { return t.Name == name })
		if moves == (slices.Contains(stays, name) || strings.HasSuffix(name, "_guard") || slices.Contains([]string{"cleanup", "deletion", "owner"}, part)) {
			t.Errorf("the table %s must either move or stay", name)
		}
	}
}
