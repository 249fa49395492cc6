package state

import (
	"context"
	"fmt"
	"time"

	"tidemark/internal/record"
	"tidemark/shared/database"
	"tidemark/shared/syncplan"
)

// Unresolved is the resolution of a conflict that the user has not looked at yet.
const Unresolved = "unresolved"

// Conflict is one collision between the folder and the drive.
type Conflict struct {
	ID       string            `json:"id"`
	ItemID   string            `json:"item_id,omitempty"`
	Path     string            `json:"path"`
	CopyPath string            `json:"copy_path,omitempty"`
	Type     syncplan.Conflict `json:"conflict_type"`
	// Device names the device that found the conflict, whose version is the local one. It may be empty.
	Device      string    `json:"device,omitempty"`
	DetectedAt  time.Time `json:"detected_at"`
	LocalHash   string    `json:"local_hash,omitempty"`
	RemoteHash  string    `json:"remote_hash,omitempty"`
	LocalMtime  time.Time `json:"local_mtime,omitzero"`
	RemoteMtime time.Time `json:"remote_mtime,omitzero"`
	Resolution  string    `json:"resolution"`
	ResolvedAt  time.Time `json:"resolved_at,omitzero"`
	ResolvedBy  string    `json:"resolved_by,omitempty"`
	History     []Event   `json:"history"`
}

// Event is one step in a conflict's history.
type Event struct {
	Action  string    `json:"action"`
	At      time.Time `json:"at"`
	By      string    `json:"by"`
	Renamed string    `json:"renamed,omitempty"`
}

// storedEvent is an Event as the history column holds it.
type storedEvent struct {
	Action  string `json:"action"`
	At      int64  `json:"at"`
	By      string `json:"by"`
	Renamed string `json:"renamed,omitempty"`
}

func putConflict(driveID string, c Conflict) []database.Statement {
	history := make([]storedEvent, len(c.History))
	for i, e := range c.History {
		history[i] = storedEvent{Action: e.Action, At: e.At.UnixNano(), By: e.By, Renamed: e.Renamed}
	}
	return []database.Statement{
		// A conflict is recorded before its file is renamed, so after a crash it is found a second time.
		database.Stmt("DELETE FROM conflicts WHERE resolution = 'unresolved' AND path = ? AND local_hash = ? AND remote_hash = ?",
			c.Path, c.LocalHash, c.RemoteHash),
		database.Stmt(`REPLACE INTO conflicts VALUES (?, ?, nullif(?, ''), ?, ?, ?, ?, ?, nullif(?, -1), nullif(?, -1),
			?, nullif(?, -1), nullif(?, ''), ?, nullif(?, ''), ?)`,
			c.ID, driveID, c.ItemID, c.Path, string(c.Type), c.DetectedAt.UnixNano(), c.LocalHash, c.RemoteHash,
			record.Nanos(c.LocalMtime), record.Nanos(c.RemoteMtime), c.Resolution, record.Nanos(c.ResolvedAt), c.ResolvedBy,
			database.JSON{Value: history}, c.CopyPath, c.Device),
	}
}

// Conflicts returns the conflicts that this device has found or resolved, oldest first.
func (d *DB) Conflicts(ctx context.Context) ([]Conflict, error) {
	rows, err := database.Query(ctx, d.db, database.Stmt(`
		SELECT id, item_id, path, copy_path, conflict_type, detected_at, local_hash, remote_hash, coalesce(local_mtime, -1),
			coalesce(remote_mtime, -1), resolution, coalesce(resolved_at, -1), resolved_by, history, device
		FROM conflicts ORDER BY detected_at, path`))
	if err != nil {
		return nil, fmt.Errorf("load conflicts: %w", err)
	}
	conflicts := make([]Conflict, len(rows))
	for i, r := range rows {
		conflicts[i] = Conflict{
			ID: r.Text(0), ItemID: r.Text(1), Path: r.Text(2), CopyPath: r.Text(3), Type: syncplan.Conflict(r.Text(4)),
			DetectedAt: record.Time(r.Int(5)), LocalHash: r.Text(6), RemoteHash: r.Text(7), LocalMtime: record.Time(r.Int(8)),
			RemoteMtime: record.Time(r.Int(9)), Resolution: r.Text(10), ResolvedAt: record.Time(r.Int(11)), ResolvedBy: r.Text(12),
			Device: r.Text(14),
		}
		var history []storedEvent
		if err := r.JSON(13, &history); err != nil {
			return nil, fmt.Errorf("load conflicts: %w", err)
		}
		for _, e := range history {
			conflicts[i].History = append(conflicts[i].History, Event{Action: e.Action, At: record.Time(e.At), By: e.By, Renamed: e.Renamed})
		}
	}
	return conflicts, nil
}
