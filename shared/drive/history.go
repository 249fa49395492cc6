package drive

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"strconv"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"

	"tidemark/internal/record"
	"tidemark/shared/api"
	"tidemark/shared/database"
)

const versionsPerPage = 1000

// presentColumns and pastColumns join a row of drive_item and of drive_version for readVersion.
const (
	presentColumns = "'-1/' || deletion || '/0/0/' || " + itemColumns
	pastColumns    = "replaced_at || '/' || deletion || '/' || kept || '/' || incomplete || '/' || " + itemColumns
)

func readVersion(row string) Version {
	r := record.NewReader(row)
	v := Version{ReplacedAt: record.Time(r.Int()), Deletion: Deletion(r.Text()), Kept: r.Int() != 0, Incomplete: r.Int() != 0}
	v.Item = readItem(r.Rest())
	return v
}

// versions lists the states of the items that have, or once had, the path's name in a folder that has or
// had its place. So it follows a file through renames, and sees past a delete.
//
// A page costs the same in a history of any length, since it reads each index from the row that the
// last page ended with: among the versions of one item, or of one name, the order of rowids is that of seq.
// It follows to their other names the present item, and those that have the name within the page.
func (s *Service) versions(ctx context.Context, c caller, req VersionsRequest) (Versions, error) {
	limit := MaxPathBytes
	if c.knows(FeatureEncryption) {
		limit = maxSealedPathBytes
	}
	names, err := splitPath(norm.NFC.String(req.Path), limit)
	if err != nil {
		return Versions{}, invalid("path", err)
	}
	// An earlier folder of some name is found among the newest so many versions with that name.
	const folderVersions = 5000
	before := beforeOf(req.Before)
	// page is the newest rows before the cursor among those that an index has for a condition.
	page := func(index, condition string) string {
		rows := " FROM drive_version INDEXED BY " + index + " WHERE drive_id = ?1 AND " + condition
		return "SELECT rowid" + rows + ` AND seq < ?4 AND (?6 OR NOT kept) AND rowid < CASE
			WHEN (SELECT seq` + rows + ` ORDER BY rowid LIMIT 1) >= ?4 THEN 0
			ELSE coalesce((SELECT position FROM cursor WHERE ` + condition + "), 1 << 62) END ORDER BY rowid DESC LIMIT ?5"
	}
	_, versions, err := s.listVersions(ctx, c, req.DriveID, database.Stmt(`
		WITH RECURSIVE folders (depth, folder) AS (
			SELECT 0, 'root'
			UNION SELECT depth + 1, id FROM folders CROSS JOIN drive_item
				ON drive_id = ?1 AND parent_id = folder AND name_key = ?2->>depth AND deleted = 0 WHERE depth < ?3
			UNION SELECT depth + 1, v.id FROM folders CROSS JOIN drive_version v ON v.rowid IN (
				SELECT rowid FROM drive_version INDEXED BY idx_drive_version_name
				WHERE drive_id = ?1 AND parent_id = folder AND name_key = ?2->>depth ORDER BY rowid DESC LIMIT ?7) WHERE depth < ?3),
		cursor AS MATERIALIZED (SELECT rowid AS position, id, parent_id, name_key FROM drive_version WHERE drive_id = ?1 AND seq = ?4),
		present AS MATERIALIZED (
			SELECT id FROM folders CROSS JOIN drive_item ON drive_id = ?1 AND parent_id = folder AND name_key = ?2->>?3 AND deleted = 0 WHERE depth = ?3),
		items (item) AS MATERIALIZED (
			SELECT id FROM present
			UNION SELECT v.id FROM folders CROSS JOIN drive_version v
				ON v.rowid IN (`+page("idx_drive_version_name", "parent_id = folder AND name_key = ?2->>?3")+`) WHERE depth = ?3
			UNION SELECT id FROM cursor WHERE id NOT IN present AND EXISTS (SELECT 1 FROM drive_version v INDEXED BY idx_drive_version_id
				WHERE drive_id = ?1 AND v.id = cursor.id AND v.rowid >= position AND v.name_key = ?2->>?3))
		SELECT 1 AS present, i.rowid AS position, seq FROM items CROSS JOIN drive_item i INDEXED BY idx_drive_item_id
			ON drive_id = ?1 AND id = item WHERE deleted = 0 AND seq < ?4
		UNION ALL
		SELECT 0, v.rowid, v.seq FROM items CROSS JOIN drive_version v ON v.rowid IN (`+page("idx_drive_version_id", "id = item")+")",
		req.DriveID, database.JSON{Value: names}, len(names)-1, before, versionsPerPage+1, c.knows(FeatureCare), folderVersions))
	return versions, err
}

func beforeOf(given int64) int64 {
	if given <= 0 {
		return math.MaxInt64
	}
	return given
}

// listVersions returns the newest page of the states that a query names by present, position and seq.
func (s *Service) listVersions(ctx context.Context, c caller, driveID string, query database.Statement) (head, Versions, error) {
	h, results, err := s.read(ctx, c, driveID, "", withinPage("item_row", "seq DESC", database.Stmt(`
		SELECT seq, iif(present, (SELECT `+presentColumns+` FROM drive_item WHERE rowid = position),
			(SELECT `+pastColumns+` FROM drive_version WHERE rowid = position)) AS item_row
		FROM (SELECT * FROM (?) ORDER BY seq DESC LIMIT ?)`, query, versionsPerPage+1)))
	if err != nil {
		return h, Versions{}, err
	}
	rows, more := fit(results[0], versionsPerPage)
	page := Versions{Versions: make([]Version, len(rows)), More: more}
	for i, row := range rows {
		page.Versions[i] = readVersion(row.Text(0))
	}
	return h, page, nil
}

// FirstPage is the [ChildrenRequest.After] of the first page.
const FirstPage = "start"

// children lists what was in some folders at a time, or what has been deleted from them since.
func (s *Service) children(ctx context.Context, c caller, req ChildrenRequest) (page Versions, err error) {
	if len(req.Parents) > MaxPageParents {
		return Versions{}, tooMany("parents", MaxPageParents)
	}
	at := req.At.UnixNano()
	if req.At.Before(time.Unix(0, 0)) {
		at = 0
	} else if req.At.Year() > 2200 {
		at = math.MaxInt64
	}
	present, past := database.Stmt("changed_at <= ?", at), database.Stmt("changed_at <= ?1 AND replaced_at > ?1 AND NOT kept", at)
	if req.All {
		present, past = database.Stmt("1"), database.Stmt("1")
	} else if req.Deleted {
		present, past = database.Stmt("?", false), database.Stmt("deleted AND replaced_at > ? AND (? OR NOT kept)", at, c.knows(FeatureCare))
	}
	var h head
	switch {
	case req.After != "":
		h, page, err = s.childrenByName(ctx, c, req, present, past)
	case req.All:
		err = invalid("all", errors.New("it needs after"))
	default:
		h, page, err = s.listVersions(ctx, c, req.DriveID, database.Stmt(`
			SELECT 1 AS present, rowid AS position, seq FROM drive_item INDEXED BY idx_drive_item_name
			WHERE drive_id = ?1 AND parent_id IN (SELECT value FROM json_each(?2)) AND deleted = 0 AND seq < ?3 AND ?4
			UNION ALL
			SELECT 0, rowid, seq FROM drive_version INDEXED BY idx_drive_version_name
			WHERE drive_id = ?1 AND parent_id IN (SELECT value FROM json_each(?2)) AND seq < ?3 AND ?5`,
			req.DriveID, database.JSON{Value: req.Parents}, beforeOf(req.Before), present, past))
	}
	if err == nil && !req.All && !req.Deleted && at < h.forgottenAt {
		return Versions{}, api.Errorf(http.StatusConflict, CodePastRetention,
			"versions from that time have expired, so what a folder held then is no longer known; choose %s or later, or restore single files",
			record.Time(h.forgottenAt).Add(time.Second).Format(time.RFC3339))
	}
	return page, err
}

// childCursor is a place in the index by name of drive_item, or with past of drive_version. The present comes
// first, so that a state which is replaced between two pages is listed twice and not missed.
type childCursor struct {
	past         bool
	position     int64
	parent, name string
}

func (c childCursor) String() string {
	return fmt.Sprintf("%t/%d/%s/%s", c.past, c.position, c.parent, c.name)
}

func parseChildCursor(text string) (childCursor, error) {
	if text == FirstPage {
		return childCursor{}, nil
	}
	r := record.NewReader(text)
	c := childCursor{past: r.Text() == strconv.FormatBool(true), position: r.Int(), parent: r.Text(), name: r.Rest()}
	if c.String() != text || strings.Contains(text, "\x00") {
		return c, invalid("after", errors.New("it is start, or the next of the last page"))
	}
	return c, nil
}

// childrenByName looks at one page of an index, and returns the rows in it that meet their condition.
func (s *Service) childrenByName(ctx context.Context, c caller, req ChildrenRequest, present, past database.Statement) (head, Versions, error) {
	at, err := parseChildCursor(req.After)
	if err != nil {
		return head{}, Versions{}, err
	}
	at.past = at.past || req.Deleted
	rows, columns, condition := "drive_item INDEXED BY idx_drive_item_name WHERE deleted = 0 AND", presentColumns, present
	if at.past {
		rows, columns, condition = "drive_version INDEXED BY idx_drive_version_name WHERE", pastColumns, past
	}
	part := func(where string) string {
		return "SELECT * FROM (SELECT iif(?6, " + columns + ", '') AS item_row, parent_id, name_key, rowid AS position FROM " + rows + " drive_id = ?1 AND " + where +
			" ORDER BY parent_id, name_key, rowid LIMIT ?7)"
	}
	const order = "parent_id, name_key, position"
	h, results, err := s.read(ctx, c, req.DriveID, "", withinPage("item_row, "+order, order, database.Stmt(
		part("parent_id = ?3 AND name_key = ?4 AND rowid > ?5")+" UNION ALL "+part("parent_id = ?3 AND name_key > ?4")+" UNION ALL "+
			part("parent_id IN (SELECT value FROM json_each(?2) WHERE value > ?3)")+" ORDER BY "+order+" LIMIT ?7",
		req.DriveID, database.JSON{Value: req.Parents}, at.parent, at.name, at.position, condition, MaxPageItems+1)))
	if err != nil {
		return h, Versions{}, err
	}
	found, more := fit(results[0], MaxPageItems)
	page := Versions{Versions: []Version{}, More: more || !at.past}
	for _, row := range found {
		if row.Text(0) != "" {
			page.Versions = append(page.Versions, readVersion(row.Text(0)))
		}
	}
	if more {
		last := found[len(found)-1]
		page.Next = childCursor{past: at.past, parent: last.Text(1), name: last.Text(2), position: last.Int(3)}.String()
	} else if page.More {
		page.Next = childCursor{past: true}.String()
	}
	return h, page, nil
}

// blockList returns the blocks of a version, past or present, that has several.
func (s *Service) blockList(ctx context.Context, c caller, req BlocksRequest) (BlockList, error) {
	_, results, err := s.read(ctx, c, req.DriveID, "", database.Stmt("SELECT hash, "+listOf("s")+" FROM (?) s",
		span{driveID: req.DriveID, after: req.Version - 1, through: req.Version}.states("drive_id, hash, blocks")))
	if err != nil {
		return BlockList{}, err
	} else if results[0].First().IsNull(1) {
		return BlockList{}, api.NotFound("the drive has no such version of a file of several blocks")
	}
	return readList(results[0][0])
}
