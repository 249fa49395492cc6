package testkit

import (
	"testing"

	"tidemark/shared/database"
)

// DriveTables returns the tables that hold drives, with those that a write to a drive touches.
func DriveTables(t testing.TB, db database.DB) []string {
	t.Helper()
	tables := []string{"idempotency", "cleanup_outbox", "cleanup_cursor"}
	for _, row := range Exec(t, db, "SELECT name FROM sqlite_schema WHERE type = 'table' AND name GLOB 'drive*'") {
		tables = append(tables, row.Text(0))
	}
	return tables
}

// LoseDrives leaves a database as a new one is, as far as drives go.
func LoseDrives(t testing.TB, db database.DB) {
	t.Helper()
	var batch []database.Statement
	for _, table := range DriveTables(t, db) {
		batch = append(batch, database.Stmt("DELETE FROM "+table))
	}
	_, err := db.Batch(t.Context(), append(batch, database.Stmt("INSERT INTO drive_total VALUES (0)"))...)
	Check(t, err)
}
