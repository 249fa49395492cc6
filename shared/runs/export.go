package runs

import (
	"bytes"
	"compress/gzip"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"time"

	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

// exportLag is how far deletion stays behind the export's watermark.
var exportLag = cleanup.Retention{Name: "export-lag", Default: cleanup.Day}

// watermark is a place in the order (terminal_at, id). Ids start at 1, so one
// with an id of zero lies before every row of its instant.
type watermark struct {
	at, id int64
}

func watermarkTime(kind Kind) database.Statement {
	return database.Stmt("SELECT last_terminal_at FROM cb_archive_export_state WHERE source_name = ?", kind.table())
}

func selectWatermark(kind Kind) database.Statement {
	return database.Stmt("SELECT last_terminal_at, last_source_id FROM cb_archive_export_state WHERE source_name = ?", kind.table())
}

func readWatermark(ctx context.Context, db database.DB, kind Kind) (watermark, error) {
	rows, err := database.Query(ctx, db, selectWatermark(kind))
	return watermark{at: rows.First().Int(0), id: rows.First().Int(1)}, err
}

// between is the FROM clause of the rows after one watermark, up to another.
func between(kind Kind, from, to watermark) database.Statement {
	return database.Stmt("FROM "+kind.table()+` WHERE terminal_at BETWEEN ?1 AND ?3
		AND (terminal_at > ?1 OR id > ?2) AND (terminal_at < ?3 OR id <= ?4)`, from.at, from.id, to.at, to.id)
}

// export writes the expired rows of every name to the store. It ends with the
// watermark at the cutoff, so that the last rows too fall behind it in time.
func (w *sweep) export(ctx context.Context, kind Kind) error {
	end, limit := watermark{at: w.cutoff(kind)}, w.BatchSize(batchRows)
	mark, err := readWatermark(ctx, w.db, kind)
	for err == nil && mark.at < end.at {
		mark, err = w.exportBatch(ctx, kind, mark, end, limit)
	}
	return err
}

func (w *sweep) exportBatch(ctx context.Context, kind Kind, from, to watermark, limit int) (watermark, error) {
	if err := w.Proceed(ctx); err != nil {
		return from, err
	}
	results, err := w.Read(ctx, withinBudget(database.Stmt("SELECT "+kind.columns()+", "+kind.definition()+" AS source_name, "+payloadSize+
		" ? ORDER BY "+oldestFirst+" LIMIT ?", between(kind, from, to), limit), oldestFirst))
	if err != nil {
		return from, err
	}
	rows := results[0]
	if len(rows) == limit || found(rows) > len(rows) {
		last := decode(rows[len(rows)-1], time.Time{})
		to = watermark{at: last.TerminalAt.UnixMilli(), id: last.ID}
	}
	if len(rows) > 0 {
		if err := w.writeFile(ctx, kind, rows); err != nil {
			return from, fmt.Errorf("export %s: %w", kind.table(), err)
		}
	}
	// A run that ended within the range since it was read is in no file. The
	// watermark then stays, and the range is exported again.
	results, err = w.Commit(ctx,
		database.Stmt(`UPDATE cb_archive_export_state SET last_terminal_at = ?, last_source_id = ?, updated_at = ?
			WHERE source_name = ? AND (SELECT count(*) ?) = ?`, to.at, to.id, w.Now().UnixMilli(), kind.table(), between(kind, from, to), len(rows)),
		w.Tally(kind.archived(), database.Stmt("SELECT changes() * ?", len(rows))),
		selectWatermark(kind))
	if err != nil {
		return from, err
	}
	if len(results[2]) == 0 {
		return from, fmt.Errorf("cb_archive_export_state has lost its row for %s; insert one with only source_name set", kind.table())
	}
	return watermark{at: results[2][0].Int(0), id: results[2][0].Int(1)}, nil
}

// exported is one line of an archive file.
type exported struct {
	SourceTable string    `json:"source_table"`
	SourceID    int64     `json:"source_id"`
	SourceName  string    `json:"source_name"`
	ArchivedAt  time.Time `json:"archived_at"`
	Run
}

func (w *sweep) writeFile(ctx context.Context, kind Kind, rows database.Rows) error {
	const sourceName = 12 // the column after those of a run
	var file bytes.Buffer
	zip := gzip.NewWriter(&file)
	encoder := json.NewEncoder(zip)
	encoder.SetEscapeHTML(false)
	for _, row := range rows {
		run := decode(row, time.Time{})
		line := exported{SourceTable: kind.table(), SourceID: run.ID, SourceName: row.Text(sourceName), ArchivedAt: w.Now().UTC(), Run: run}
		if err := encoder.Encode(line); err != nil {
			return fmt.Errorf("row %d: %w", run.ID, err)
		}
	}
	if err := zip.Close(); err != nil {
		return err
	}
	first := decode(rows[0], time.Time{})
	key := fmt.Sprintf("archives/runs/%s/%s-%d-%s.jsonl.gz", kind.table(), first.TerminalAt.Format("2006-01-02/150405"), first.ID, rand.Text()[:10])
	return w.Objects().Put(ctx, key, file.Bytes(), "application/gzip")
}

// period returns r's period outside a cleanup.
func (s *Service) period(ctx context.Context, r cleanup.Retention) (cleanup.Duration, error) {
	rows, err := database.Query(ctx, s.config.DB, cleanup.StoredPeriod(r))
	var stored *int64
	if len(rows) > 0 {
		stored = new(rows[0].Int(0))
	}
	return s.config.Keep.InForce(r, stored), err
}

// ExportLag returns how long ago the oldest run that is not yet exported expired.
// It is zero when the export has caught up, or is not in use.
func (s *Service) ExportLag(ctx context.Context) (time.Duration, error) {
	mode, _, err := s.modes(ctx)
	if err != nil || mode != ArchiveExport {
		return 0, err
	}
	var lag int64
	for _, kind := range kinds {
		mark, err := readWatermark(ctx, s.config.DB, kind)
		if err != nil {
			return 0, err
		}
		period, err := s.period(ctx, kind.retention())
		if err != nil {
			return 0, err
		}
		cutoff := s.ago(period).UnixMilli()
		rows, err := database.Query(ctx, s.config.DB, database.Stmt(
			"SELECT ? - terminal_at ? ORDER BY terminal_at LIMIT 1", cutoff, between(kind, mark, watermark{at: cutoff})))
		if err != nil {
			return 0, err
		}
		lag = max(lag, rows.First().Int(0))
	}
	return time.Duration(lag) * time.Millisecond, nil
}
