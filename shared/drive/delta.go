package drive

import (
	"cmp"
	"context"
	"net/http"
	"slices"

	"tidemark/internal/record"
	"tidemark/shared/api"
	"tidemark/shared/database"
)

// delta returns the items changed after a token. An item that changes between pages moves to the end
// of the sequence and comes again, so the last page completes a consistent tree.
func (s *Service) delta(ctx context.Context, c caller, req DeltaRequest) (Delta, error) {
	token := deltaToken{driveID: req.DriveID}
	floor := database.Stmt("(SELECT seq FROM drive WHERE id = ?)", req.DriveID)
	if req.Token != "" {
		var err error
		if token, err = parseToken(req.Token, req.DriveID); err != nil {
			return Delta{}, invalid("token", err)
		}
		floor = database.Stmt("?", token.floor)
	}
	head, results, err := s.read(ctx, c, req.DriveID, req.Stamp,
		changedItems(req.DriveID, token.after, floor),
		// In random order, so that blocks which no device has cannot hide those that one does.
		database.Stmt("SELECT hash FROM drive_block INDEXED BY idx_drive_block_lost WHERE owner = ? AND lost = 1 AND refs > 0 ORDER BY random() LIMIT ?",
			c.owner, MaxLost),
		database.Stmt("SELECT synced_at FROM drive_device WHERE drive_id = ? AND id = ?", req.DriveID, c.deviceID))
	switch {
	case err != nil:
		return Delta{}, err
	case req.Token == "":
		token.floor = head.seq
	case token.floor > head.seq:
		return Delta{}, errUnknownStamp()
	case token.floor < head.horizon:
		return Delta{}, api.Errorf(http.StatusGone, CodeTokenExpired, "the deletes since this token have been forgotten; ask again with no token, for a full listing")
	}
	if req.Token != "" {
		s.noteSync(ctx, c, req.DriveID, head.fixedCutsAt)
	}
	s.noteDevice(ctx, c, req.DriveID, record.Time(results[2].First().Int(0)))
	rows, more := fit(splitSiblings(results[0]), MaxPageItems)
	delta := Delta{Name: head.name, Items: make([]Item, len(rows)), Stamp: head.stamp, More: more, KeyID: head.keyID, Keyring: head.keyring, Features: s.features(head)}
	for i, row := range rows {
		delta.Items[i] = readItem(row.Text(0))
	}
	if token.after = head.seq; more {
		token.after = delta.Items[len(rows)-1].Version
	} else {
		for _, row := range results[1] {
			delta.Lost = append(delta.Lost, row.Text(0))
		}
	}
	delta.Token = token.String()
	return delta, nil
}

// changedItems is the query for a page of the delta, for splitSiblings. The libSQL driver passes over each
// byte of an answer 14 times, so siblings share a row, which has their common columns once.
func changedItems(driveID string, after int64, floor database.Statement) database.Statement {
	page := withinPage("siblings, item_row, seq", "seq", database.Stmt("SELECT "+siblingColumns+" AS siblings, "+ownColumns+` AS item_row, seq
		FROM drive_item WHERE drive_id = ? AND seq > ? AND (deleted = 0 OR seq > ?) ORDER BY seq LIMIT ?`, driveID, after, floor, MaxPageItems+1))
	return database.Stmt("SELECT siblings, group_concat(seq || '/' || octet_length(item_row) || '/' || item_row, '') FROM (?) GROUP BY siblings", page)
}

// splitSiblings returns a row of itemColumns and seq for each item, in the order of seq.
func splitSiblings(groups database.Rows) database.Rows {
	var rows database.Rows
	for _, group := range groups {
		for r := record.NewReader(group.Text(1)); r.Rest() != ""; {
			seq, length := r.Int(), r.Int()
			rows = append(rows, database.Row{group.Text(0) + r.Take(int(length)), seq})
		}
	}
	slices.SortFunc(rows, func(a, b database.Row) int { return cmp.Compare(a.Int(1), b.Int(1)) })
	return rows
}
