package drive

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"tidemark/shared/database"
	"tidemark/shared/syncplan"
)

// FeatureMarks in [Delta.Features] means that the server stores privacy and conflict marks. A server
// without it refuses a change that has either.
const FeatureMarks = "marks"

// Privacy says who besides the owner may use a file or folder.
type Privacy string

// The levels of privacy. Public is only sent, to clear another: a public item is read with none.
const (
	Public    Privacy = "public"
	GroupOnly Privacy = "group"
	OwnerOnly Privacy = "owner"
)

// ConflictMark marks an item as a conflict copy of the sibling Name, or with no Name as an edit that
// survived a delete.
type ConflictMark struct {
	Type       syncplan.Conflict `json:"type" doc:"edit_edit, edit_delete or create_create."`
	Device     string            `json:"device,omitempty" doc:"The device that made the item; up to 255 bytes."`
	Name       string            `json:"name,omitempty" doc:"The sibling that this is a conflict copy of. Absent for an edit that survived a delete."`
	DetectedAt time.Time         `json:"detected_at"`
	LocalHash  string            `json:"local_hash,omitempty" doc:"What that device had; up to 128 bytes."`
	RemoteHash string            `json:"remote_hash,omitempty" doc:"What the drive had; up to 128 bytes."`
	Resolution string            `json:"resolution,omitempty" doc:"Absent until someone settles it: keep_both, keep_local, keep_remote or manual."`
}

const (
	maxDeviceBytes   = 255
	maxMarkHashBytes = 128
)

func (e *Entry) checkMarks() error {
	switch e.Privacy {
	case "", Public:
	case GroupOnly, OwnerOnly:
		if e.Type == syncplan.Symlink {
			return errors.New("a symlink has no privacy")
		}
	default:
		return errors.New("privacy is not public, group or owner")
	}
	if e.Conflict == nil {
		return nil
	}
	if err := e.Conflict.check(); err != nil {
		return fmt.Errorf("conflict: %w", err)
	}
	return nil
}

func (m *ConflictMark) check() error {
	switch {
	case !slices.Contains([]syncplan.Conflict{syncplan.EditEdit, syncplan.EditDelete, syncplan.CreateCreate}, m.Type):
		return errors.New("the type is not edit_edit, edit_delete or create_create")
	case !slices.Contains([]string{"", "keep_both", "keep_local", "keep_remote", "manual"}, m.Resolution):
		return errors.New("the resolution is not keep_both, keep_local, keep_remote or manual")
	case len(m.Device) > maxDeviceBytes:
		return fmt.Errorf("the device is longer than %d bytes", maxDeviceBytes)
	case max(len(m.LocalHash), len(m.RemoteHash)) > maxMarkHashBytes:
		return fmt.Errorf("a hash is longer than %d bytes", maxMarkHashBytes)
	case !isStorableTime(m.DetectedAt):
		return errors.New("detected_at is not between 1970 and 2200")
	case m.Name != "":
		return CheckName(m.Name)
	}
	return nil
}

// encodeMark returns the conflict column for a checked mark, or for nil. Slashes are escaped, since
// they separate the columns of itemColumns.
func encodeMark(m *ConflictMark) string {
	if m == nil {
		return ""
	}
	stored := *m
	stored.DetectedAt = m.DetectedAt.UTC()
	text, _ := json.Marshal(stored) // Strings and a checked time always encode.
	return strings.ReplaceAll(string(text), "/", `\u002f`)
}

// decodeMark is the inverse of encodeMark. A damaged mark counts as none, so that its item still syncs.
func decodeMark(column string) *ConflictMark {
	if column == "" {
		return nil
	}
	var m ConflictMark
	if err := json.Unmarshal([]byte(column), &m); err != nil {
		return nil
	}
	return &m
}

// inheritMarks fills in what the staged changes leave unsaid, so that a client which knows nothing of
// marks removes none.
func inheritMarks(driveID string) []database.Statement {
	return []database.Statement{
		database.Stmt(`UPDATE drive_staged AS s SET (privacy, conflict) = (
				SELECT iif(s.privacy = '', i.privacy, s.privacy), iif(s.conflict = '', i.conflict, s.conflict)
				FROM drive_item i WHERE i.drive_id = ? AND i.id = s.id)
			WHERE if_match <> '' AND NOT deleted AND sealed = ''`, driveID),
		// Such a client restores a version as a new item with the same name and content. The folders
		// that it restores along with it have new ids, so their past children are looked up by the old ones.
		database.Stmt(`WITH RECURSIVE restored (id, past) AS (
				SELECT s.id, ?1 FROM drive_staged s WHERE s.if_match = '' AND s.privacy = '' AND s.sealed = ''
				UNION
				SELECT s.id, ?2 FROM restored r CROSS JOIN drive_version parent ON parent.rowid = r.past AND parent.type = 'folder'
				CROSS JOIN drive_staged s ON s.parent_id = r.id WHERE s.if_match = '' AND s.privacy = '')
			UPDATE drive_staged SET privacy = found.privacy
			FROM (SELECT r.id, v.privacy FROM restored r CROSS JOIN drive_version v ON v.rowid = r.past WHERE v.privacy <> '') found
			WHERE found.id = drive_staged.id`, lastVersionIn(driveID, "s.parent_id"), lastVersionIn(driveID, "parent.id")),
	}
}

// lastVersionIn is the rowid of the newest version in a folder with the name and content of the staged row s.
func lastVersionIn(driveID, folderColumn string) database.Statement {
	return database.Stmt(`(SELECT v.rowid FROM drive_version v INDEXED BY idx_drive_version_name
		WHERE v.drive_id = ? AND v.parent_id = `+folderColumn+` AND v.name_key = s.name_key AND v.type = s.type AND v.hash = s.hash
		ORDER BY v.rowid DESC LIMIT 1)`, driveID)
}
