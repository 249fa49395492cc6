package move

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"tidemark/shared/app/internal/ownerrows"
	"tidemark/shared/database"
)

// A page has at most so many values, and ends after so many bytes, well within libSQL's limits.
const (
	pageValues = 8000
	pageBytes  = 1 << 20
)

// columns returns those of a table that can be written. A rowid is among them, since some listings go by it.
func (m *mover) columns(ctx context.Context, t ownerrows.Table) ([]string, error) {
	rows, err := database.Query(ctx, m.DB, database.Stmt(`SELECT name FROM pragma_table_info(?1)
		UNION ALL SELECT 'rowid' FROM sqlite_schema WHERE name = ?1 AND sql NOT LIKE '%WITHOUT ROWID%' AND sql NOT LIKE '%INTEGER PRIMARY KEY%'`, t.Name))
	var names []string
	for _, row := range rows {
		names = append(names, row.Text(0))
	}
	return names, err
}

// walk gives visit the owner's rows of a table in the deployment's database, a page at a time.
func (m *mover) walk(ctx context.Context, t ownerrows.Table, columns []string, visit func(database.Rows) error) error {
	order := t.Order()
	var selected, sizes, keys []string
	for i, column := range columns {
		selected, sizes = append(selected, fmt.Sprintf("%s AS c%d", column, i)), append(sizes, "coalesce(octet_length("+column+"), 0)")
	}
	for i, column := range order {
		selected, keys = append(selected, fmt.Sprintf("%s AS k%d", column, i)), append(keys, fmt.Sprint("k", i))
	}
	byKey := " ORDER BY " + strings.Join(keys, ", ")
	page := func(where database.Statement) (database.Rows, error) {
		return database.Query(ctx, m.DB, database.Stmt("SELECT * FROM (SELECT *, sum(size) OVER ("+byKey+") - size AS bytes_before FROM (SELECT "+
			strings.Join(selected, ", ")+", "+strings.Join(sizes, " + ")+" AS size FROM "+t.Name+" WHERE ?"+byKey+" LIMIT ?)) WHERE bytes_before < ?"+byKey,
			where, pageValues/len(columns), pageBytes))
	}
	rows, err := page(t.Rows(m.Owner))
	for err == nil && len(rows) > 0 {
		last := rows[len(rows)-1][len(columns):][:len(order)]
		for i := range rows {
			rows[i] = rows[i][:len(columns)]
		}
		if err := visit(rows); err != nil {
			return err
		}
		// First the rest of the last parent, and then the later ones: as one condition, no index would serve.
		rows = nil
		if len(t.Key) > 0 {
			rows, err = page(database.Stmt(t.Parent+" = ? AND ("+strings.Join(t.Key, ", ")+") > "+placeholders(len(t.Key)), last...))
		}
		if err == nil && len(rows) == 0 && t.Parent != "owner" {
			rows, err = page(database.Stmt(t.Parent+" IN (WITH parents (id) AS (?) SELECT id FROM parents WHERE id > ?)", database.Stmt(t.Parents, m.Owner), last[0]))
		}
	}
	return err
}

func placeholders(n int) string { return "(?" + strings.Repeat(",?", n-1) + ")" }

// copyTable returns how many rows it has copied.
func (m *mover) copyTable(ctx context.Context, t ownerrows.Table) (int64, error) {
	columns, err := m.columns(ctx, t)
	if err != nil {
		return 0, err
	}
	err = m.walk(ctx, t, columns, func(rows database.Rows) error {
		// A page that is sent again after a lost answer adds nothing.
		values := placeholders(len(columns)) + strings.Repeat(","+placeholders(len(columns)), len(rows)-1)
		_, err := m.toTarget(ctx, database.Stmt("INSERT INTO "+t.Name+" ("+strings.Join(columns, ",")+") VALUES "+values+" ON CONFLICT DO NOTHING", slices.Concat(rows...)...))
		return err
	})
	if err != nil {
		return 0, err
	}
	count := database.Stmt("SELECT count(*) FROM "+t.Name+" WHERE ?", t.Rows(m.Owner))
	here, err := database.Query(ctx, m.DB, count)
	if err != nil {
		return 0, err
	}
	there, err := database.Query(ctx, m.target, count)
	if err == nil && here.First().Int(0) != there.First().Int(0) {
		err = fmt.Errorf("%d of %d rows arrived", there.First().Int(0), here.First().Int(0))
	}
	return here.First().Int(0), err
}

// copyRows fills the new database, from which it first deletes what an earlier attempt has left.
func (m *mover) copyRows(ctx context.Context) error {
	if err := ownerrows.Delete(ctx, m.Owner, m.toTarget); err != nil {
		return err
	}
	for _, t := range ownerrows.Tables() {
		if t.Exported {
			continue
		}
		n, err := m.copyTable(ctx, t)
		if err != nil {
			return fmt.Errorf("copy the table %s: %w", t.Name, err)
		}
		m.result.Rows += n
	}
	counters, err := m.DB.Read(ctx,
		database.Stmt("SELECT json_group_object(name, seq) FROM sqlite_sequence WHERE name NOT IN ('alert_outbox', 'owner_database')"),
		database.Stmt("SELECT json_group_array(json_array(source_name, last_terminal_at, last_source_id, updated_at)) FROM cb_archive_export_state"))
	if err != nil {
		return err
	}
	_, err = m.toTarget(ctx,
		// Ids are never used twice, not even those of rows that have expired.
		database.Stmt("DELETE FROM sqlite_sequence WHERE name IN (SELECT key FROM json_each(?))", counters[0].First().Text(0)),
		database.Stmt("INSERT INTO sqlite_sequence SELECT key, value FROM json_each(?)", counters[0].First().Text(0)),
		database.Stmt("REPLACE INTO cb_archive_export_state SELECT value ->> 0, value ->> 1, value ->> 2, value ->> 3 FROM json_each(?)", counters[1].First().Text(0)),
		database.Stmt("UPDATE drive_total SET bytes = (SELECT coalesce(sum(size), 0) FROM drive_pack WHERE state <> 'pending')"),
		database.Stmt("UPDATE drive SET exported_revision = 0"))
	return err
}
