package runs

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

// Archive says what becomes of a run that has expired.
type Archive string

// The archive modes.
const (
	// ArchiveOff keeps nothing.
	ArchiveOff Archive = "off"
	// ArchiveTables moves it to an archive table.
	ArchiveTables Archive = "tables"
	// ArchiveExport writes it to the object store, and deletes it later.
	ArchiveExport Archive = "export"
)

// ParseArchive reads a mode. Empty text gives the empty mode of [Config].
func ParseArchive(text string) (Archive, error) {
	switch mode := Archive(strings.ToLower(strings.TrimSpace(text))); mode {
	case "", ArchiveOff, ArchiveTables, ArchiveExport:
		return mode, nil
	}
	return "", errors.New("that is no archive mode; use off, tables or export")
}

// storedMode is the query for the mode that the last cleanup ran in.
func storedMode() database.Statement {
	return database.Stmt("SELECT coalesce((SELECT value FROM meta WHERE key = 'runs_archive'), 'off')")
}

func storeMode(mode Archive) database.Statement {
	return database.Stmt("INSERT OR REPLACE INTO meta VALUES ('runs_archive', ?)", mode)
}

// modes returns the mode that applies, and the stored one.
func (s *Service) modes(ctx context.Context) (mode, stored Archive, err error) {
	rows, err := database.Query(ctx, s.config.DB, storedMode())
	if err != nil {
		return "", "", fmt.Errorf("read the archive mode: %w", err)
	}
	if stored = Archive(rows.First().Text(0)); s.config.Archive != "" {
		return s.config.Archive, stored, nil
	}
	mode, err = ParseArchive(string(stored))
	return mode, stored, err
}

// move returns the batch that copies a query's rows to the archive table, and
// deletes those that are there.
func move(p *cleanup.Pass, kind Kind, ids database.Statement) []database.Statement {
	const same = "owner, name, status, started_at, terminal_at, duration_ms, error_message, input, output"
	table := kind.table()
	return []database.Statement{
		database.Stmt("INSERT INTO "+table+"_archive (archived_at, source_table, source_id, source_name, flow_id, "+same+
			") SELECT ?, ?, id, "+kind.definition()+", "+kind.flowID()+", "+same+" FROM "+table+" WHERE id IN (?) ON CONFLICT DO NOTHING",
			p.Now().UnixMilli(), table, ids),
		p.TallyChanges(kind.archived()),
		database.Stmt("DELETE FROM "+table+" WHERE id IN (?) AND ?", ids, inArchive(kind)),
	}
}

func inArchive(kind Kind) database.Statement {
	table := kind.table()
	return database.Stmt("EXISTS (SELECT 1 FROM "+table+"_archive WHERE source_table = ? AND source_id = "+table+".id)", table)
}
