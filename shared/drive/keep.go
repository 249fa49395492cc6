package drive

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"tidemark/internal/record"
	"tidemark/shared/database"
)

// A device that has been away may hold the last copy of a state whose version has expired, or is about to.
// Before it deletes or overwrites that copy, it has the drive keep the state for another full period.

// freshFor is how long after it was replaced a version needs no keeping.
const freshFor = 24 * time.Hour

// Held names a state that a device has in its folder.
type Held struct {
	ID   string `json:"id"`
	ETag string `json:"etag"`
}

// HeldState is all of a state that a device is about to give up.
type HeldState struct {
	Entry
	ETag      string    `json:"etag"`
	ChangedAt time.Time `json:"changed_at"`
	Blocks    []Block   `json:"blocks,omitempty" doc:"The content, when it is more than one block."`
	Deletion  Deletion  `json:"deletion,omitempty" doc:"Absent if the item still exists."`
}

// KeepRequest makes versions of past states, all or none.
type KeepRequest struct {
	DriveID string      `json:"drive_id"`
	Stamp   string      `json:"stamp,omitempty"`
	States  []HeldState `json:"states"`
}

// Kept answers a KeepRequest.
type Kept struct {
	Missing []string `json:"missing,omitempty" doc:"Nothing was kept: send these blocks, and ask again."`
}

// unkeptQuery gives the indexes of the states that are neither present nor a fresh version.
func (s *Service) unkeptQuery(driveID string, held []Held) database.Statement {
	var rows record.Writer
	for _, h := range held {
		rows.Row().Text(h.ID, h.ETag)
	}
	// An item's newest versions are enough to look at. A needless copy costs a row.
	return database.Stmt(`SELECT key FROM ?2 held WHERE
		NOT EXISTS (SELECT 1 FROM drive_item i WHERE i.drive_id = ?1 AND i.id = held.value->>0 AND i.etag = held.value->>1) AND
		NOT EXISTS (SELECT 1 FROM (
			SELECT etag, replaced_at FROM drive_version INDEXED BY idx_drive_version_id
			WHERE drive_id = ?1 AND id = held.value->>0 ORDER BY rowid DESC LIMIT 100) WHERE etag = held.value->>1 AND replaced_at > ?3)`,
		driveID, database.Stmt(record.Rows, rows.String()), s.now().Add(-freshFor).UnixNano())
}

func (s *Service) keep(ctx context.Context, c caller, req KeepRequest) (Kept, error) {
	if _, err := stageHeld(req.States); err != nil {
		return Kept{}, err
	}
	states, err := s.withoutPurged(ctx, c, req)
	if err != nil || len(states) == 0 {
		return Kept{}, err
	}
	if missing, err := s.missingBlocks(ctx, c.owner, states); err != nil || len(missing) > 0 {
		return Kept{Missing: missing}, err
	}
	staged, err := stageHeld(states)
	if err != nil {
		return Kept{}, err
	}
	var past record.Writer
	for _, state := range states {
		past.Row().Text(state.ETag).Int(state.ChangedAt.UnixNano())
	}
	count := int64(len(states))
	_, err = s.write(ctx, req.DriveID, func(now int64) []database.Statement {
		return slices.Concat(admit(c, req.DriveID, req.Stamp, staged), holdStaged(c.owner, req.DriveID), advance(req.DriveID, now, count), []database.Statement{
			// A device that has been away sees all deletes at once, so the tombstone knows better.
			database.Stmt(`UPDATE drive_staged AS s SET deletion = i.deletion FROM drive_item i
				WHERE i.drive_id = ? AND i.id = s.id AND i.deleted AND i.deletion <> '' AND s.deletion <> ''`, req.DriveID),
			database.Stmt(`INSERT INTO drive_version (drive_id, seq, etag, changed_at, replaced_at, deleted, kept, `+entryColumns+`)
				SELECT ?1, (SELECT seq FROM drive WHERE id = ?1) - ?2 + n + 1, past.value->>0, min(past.value->>1, ?4), ?4, deletion <> '', 1, `+stagedEntry+`
				FROM ?3 past CROSS JOIN drive_staged ON n = past.key`,
				req.DriveID, count, database.Stmt(record.Rows, past.String()), database.Stmt("(SELECT changed_at FROM drive WHERE id = ?)", req.DriveID)),
		})
	})
	return Kept{}, err
}

func stageHeld(states []HeldState) (string, error) {
	changes := make([]Change, len(states))
	for i, state := range states {
		if !isID(state.ETag) || state.ChangedAt.IsZero() || !isStorableTime(state.ChangedAt) {
			return "", invalid(fmt.Sprintf("states[%d]", i), errors.New("a state has the etag and changed_at that it had in the drive"))
		}
		changes[i] = Change{Entry: state.Entry, Blocks: state.Blocks, Deletion: state.Deletion}
	}
	return stage("states", changes)
}

func (s *Service) withoutPurged(ctx context.Context, c caller, req KeepRequest) ([]HeldState, error) {
	ids := make([]string, len(req.States))
	for i, state := range req.States {
		ids[i] = state.ID
	}
	_, results, err := s.read(ctx, c, req.DriveID, req.Stamp, database.Stmt(
		"SELECT id, through FROM drive_purged WHERE drive_id = ? AND id IN (SELECT value FROM json_each(?))", req.DriveID, database.JSON{Value: ids}))
	if err != nil {
		return nil, err
	}
	through := map[string]int64{}
	for _, row := range results[0] {
		through[row.Text(0)] = row.Int(1)
	}
	return slices.DeleteFunc(req.States, func(state HeldState) bool { return state.ChangedAt.UnixNano() <= through[state.ID] }), nil
}

func (s *Service) missingBlocks(ctx context.Context, owner string, states []HeldState) ([]string, error) {
	hashes := []string{}
	for _, state := range states {
		for _, b := range state.content(state.Blocks) {
			hashes = append(hashes, b.Hash)
		}
	}
	slices.Sort(hashes)
	hashes = slices.Compact(hashes)
	rows, err := database.Query(ctx, s.db, locateQuery(owner, indexed(hashes), len(hashes)))
	if err != nil {
		return nil, fmt.Errorf("locate blocks: %w", err)
	}
	stored, err := s.stillStored(ctx, owner, rows, hashes)
	slices.Sort(stored)
	return slices.DeleteFunc(hashes, func(hash string) bool {
		_, found := slices.BinarySearch(stored, hash)
		return found
	}), err
}
