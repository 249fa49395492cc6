package drive

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"tidemark/internal/record"
	"tidemark/shared/api"
	"tidemark/shared/database"
)

// DeviceHeader names the folder that asks for a delta as a part of a sync: an id of 32 hex digits, a space,
// and a query-escaped name.
const DeviceHeader = "Tidemark-Device"

// Device is a folder that has synced with a drive.
type Device struct {
	Name     string    `json:"name" doc:"Sealed, on an encrypted drive."`
	SyncedAt time.Time `json:"synced_at" doc:"To within an hour."`
}

// Info describes one of the caller's drives.
type Info struct {
	Drive
	FormerName  string    `json:"former_name,omitempty" doc:"Its name before the last rename."`
	Files       int64     `json:"files"`
	Bytes       int64     `json:"bytes" doc:"The size of the current files."`
	Counting    bool      `json:"counting,omitempty" doc:"files and bytes are too low, since a drive from an older release is still being counted. Ask again."`
	ChangedAt   time.Time `json:"changed_at"`
	DeletedAt   time.Time `json:"deleted_at,omitzero" doc:"Set for a deleted drive that can still be brought back."`
	ForgottenAt time.Time `json:"forgotten_at,omitzero" doc:"Set once a version has expired: what a folder held before this time is no longer known."`
	Purged      bool      `json:"purged,omitempty" doc:"Something in it has been purged."`
	Devices     []Device  `json:"devices" doc:"The 50 that have synced last. Those of the first release do not show."`
}

// InfoList is a page of the caller's drives.
type InfoList struct {
	Drives  []Info `json:"drives"`
	Next    string `json:"next,omitempty" doc:"Pass as after to get the next page."`
	Damaged bool   `json:"damaged,omitempty" doc:"Some content is known to be lost, or the index to be wrong."`
}

// RenameRequest gives a drive another name.
type RenameRequest struct {
	DriveID string `json:"drive_id"`
	Name    string `json:"name"`
	Keyring string `json:"keyring,omitempty" doc:"For an encrypted drive: its keyring, signed for the new name."`
}

// DriveRef names a drive.
type DriveRef struct {
	DriveID string `json:"drive_id"`
}

// shownName is a drive's name, or for a deleted one the name that it had.
const shownName = "iif(deleted_at, former_name, name)"

func (s *Service) list(ctx context.Context, owner, after string) (InfoList, error) {
	const limit = 100
	page := database.Stmt("FROM drive WHERE owner = ? AND name > ? AND removal = 0 ORDER BY name LIMIT ?", owner, after, limit+1)
	if err := s.countFiles(ctx, page); err != nil {
		return InfoList{}, err
	}
	results, err := s.db.Read(ctx, database.Stmt(`SELECT id, name, former_name, key_id, keyring, files, file_bytes, counted_to < seq, changed_at, deleted_at, (
			SELECT json_group_array(json_array(name, synced_at || '')) FROM (
				SELECT name, synced_at FROM drive_device WHERE drive_id = drive.id ORDER BY synced_at DESC LIMIT 50)), forgotten_at,
			EXISTS (SELECT 1 FROM drive_purged WHERE drive_id = drive.id) ?`, page),
		database.Stmt("SELECT EXISTS (SELECT 1 FROM (?) WHERE owner = ?)", damagedOwners(), owner))
	if err != nil {
		return InfoList{}, fmt.Errorf("list drives: %w", err)
	}
	list := InfoList{Drives: []Info{}, Damaged: results[1].First().Bool(0)}
	for i, row := range results[0] {
		if i == limit {
			list.Next = results[0][i-1].Text(1)
			break
		}
		info := Info{
			Drive: Drive{ID: row.Text(0), Name: row.Text(1), KeyID: row.Text(3), Keyring: row.Text(4)}, FormerName: row.Text(2),
			Files: row.Int(5), Bytes: row.Int(6), Counting: row.Bool(7), ChangedAt: record.Time(row.Int(8)), Purged: row.Bool(12), Devices: []Device{},
		}
		if row.Int(9) != 0 {
			info.Name, info.FormerName, info.DeletedAt = info.FormerName, "", record.Time(row.Int(9))
		}
		if row.Int(11) != 0 {
			info.ForgottenAt = record.Time(row.Int(11))
		}
		var devices [][2]string
		if err := row.JSON(10, &devices); err != nil {
			return InfoList{}, fmt.Errorf("list devices: %w", err)
		}
		for _, d := range devices {
			info.Devices = append(info.Devices, Device{Name: d[0], SyncedAt: record.Time(record.NewReader(d[1]).Int())})
		}
		list.Drives = append(list.Drives, info)
	}
	return list, nil
}

// deviceOf reads a [DeviceHeader]. One that is malformed names no device.
func deviceOf(header string) (id, name string) {
	id, escaped, _ := strings.Cut(header, " ")
	name, err := url.QueryUnescape(escaped)
	if err != nil || !isHex(id, 32) || len(name) > 1024 {
		return "", ""
	}
	return id, strings.ToValidUTF8(name, "")
}

// noteDevice records a sync, unless it has done so within the hour.
func (s *Service) noteDevice(ctx context.Context, c caller, driveID string, noted time.Time) {
	if c.deviceID == "" || s.now().Sub(noted).Abs() < time.Hour {
		return
	}
	// A database that cannot be written must still let files be fetched.
	_, _ = database.Repeat(ctx, s.db, database.Stmt("REPLACE INTO drive_device VALUES (?, ?, ?, ?)", driveID, c.deviceID, c.deviceName, s.now().UnixNano()))
}

func (s *Service) rename(ctx context.Context, owner string, req RenameRequest) error {
	if err := CheckName(req.Name); err != nil {
		return invalid("name", err)
	}
	if len(req.Keyring) > maxKeyringBytes {
		return invalid("keyring", fmt.Errorf("it has up to %d bytes", maxKeyringBytes))
	}
	return s.manage(ctx, owner, req.DriveID,
		notDeleted(req.DriveID),
		guard("wrongly_sealed").Require("(SELECT (key_id = '') = (? = '') FROM drive WHERE id = ?)", req.Keyring, req.DriveID),
		guard("name_taken").Require("NOT EXISTS (SELECT 1 FROM drive WHERE owner = ? AND name = ? AND id <> ?)", owner, req.Name, req.DriveID),
		database.Stmt("UPDATE drive SET former_name = name, name = ?1, keyring = ?2, revision = revision + 1 WHERE id = ?3 AND name <> ?1",
			req.Name, req.Keyring, req.DriveID))
}

func (s *Service) delete(ctx context.Context, owner string, req DriveRef) error {
	defer s.waiters.wake(req.DriveID)
	// Under a clock that is behind, the drive would seem to have been deleted long ago.
	return s.manage(ctx, owner, req.DriveID, database.Stmt(`UPDATE drive SET former_name = name, name = '/' || id, deleted_at = max(?, changed_at),
		revision = revision + 1 WHERE id = ? AND deleted_at = 0`, s.now().UnixNano(), req.DriveID))
}

func (s *Service) undelete(ctx context.Context, owner string, req DriveRef) error {
	return s.manage(ctx, owner, req.DriveID,
		guard("name_taken").Require(`NOT EXISTS (SELECT 1 FROM drive WHERE owner = ? AND name = (SELECT former_name FROM drive WHERE id = ? AND deleted_at > 0))`,
			owner, req.DriveID),
		database.Stmt("UPDATE drive SET name = former_name, former_name = '', deleted_at = 0, revision = revision + 1 WHERE id = ? AND deleted_at > 0", req.DriveID))
}

// manage changes a drive of the owner's that still has its content.
func (s *Service) manage(ctx context.Context, owner, driveID string, statements ...database.Statement) error {
	_, err := api.Once(ctx, s.db, api.Write{Now: s.now(), Statements: append([]database.Statement{
		guard("no_drive").Require("EXISTS (SELECT 1 FROM drive WHERE id = ? AND owner = ? AND removal = 0)", driveID, owner),
	}, statements...)})
	switch {
	case err == nil:
		return nil
	case guard("name_taken").Failed(err):
		return api.Errorf(http.StatusConflict, CodeNameTaken, "another drive has that name; rename it first")
	case guard("wrongly_sealed").Failed(err):
		return invalid("keyring", errors.New("an encrypted drive needs one, and no other has one"))
	default:
		return refusal(err)
	}
}

func notDeleted(driveID string) database.Statement {
	return guard("drive_deleted").Require("NOT EXISTS (SELECT 1 FROM drive WHERE id = ? AND deleted_at > 0)", driveID)
}

func errDeleted() error {
	return api.Errorf(http.StatusConflict, CodeDriveDeleted, "the drive has been deleted; `tidemark drives undelete` brings it back for as long as versions are kept")
}
