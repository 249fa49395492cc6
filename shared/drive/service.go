// Package drive is the server side of file sync: a tree of items with a change sequence in the
// database, and their content as blocks in packs in the object store.
package drive

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"tidemark/internal/record"
	"tidemark/shared/api"
	"tidemark/shared/database"
	"tidemark/shared/objects"
	"tidemark/shared/owners"
	"tidemark/shared/syncplan"
)

// Config holds a Service's dependencies.
type Config struct {
	DB      database.DB
	Objects objects.Store
	// Owners lets the admin's list of drives reach the owners' own databases. It may be nil.
	Owners *owners.Directory
	// Now is the clock. Nil means time.Now.
	Now func() time.Time
	// Recheck lets a delta request wait for a commit, and is how often it then looks for one by another
	// process. Zero means that no request waits, as befits a function that is billed by time.
	Recheck time.Duration
	// Draining is closed to end every wait, when the server stops. It may be nil.
	Draining <-chan struct{}
}

// Service serves every owner's drives.
type Service struct {
	db      database.DB
	objects objects.Store
	owners  *owners.Directory
	now     func() time.Time

	recheck  time.Duration
	draining <-chan struct{}
	waiters  *waiters
}

// New returns a Service.
func New(config Config) *Service {
	if config.Now == nil {
		config.Now = time.Now
	}
	return &Service{
		db: config.DB, objects: config.Objects, owners: config.Owners, now: config.Now,
		recheck: config.Recheck, draining: config.Draining, waiters: newWaiters(),
	}
}

func guard(name string) database.Guard { return database.Guard{Table: "drive_guard", Name: name} }

func errNoDrive() error {
	return api.Errorf(http.StatusNotFound, CodeDriveNotFound, "there is no such drive")
}

func errUnknownStamp() error {
	return api.Errorf(http.StatusConflict, CodeUnknownStamp,
		"the drive does not know that commit, so it may have been restored from a backup; list it again and merge, deleting nothing")
}

func (s *Service) findDrive(ctx context.Context, c caller, req DriveRequest) (Drive, error) {
	if err := CheckName(req.Name); err != nil {
		return Drive{}, invalid("name", err)
	}
	if req.KeyID != "" || req.Keyring != "" {
		if err := checkKeyring(req.KeyID, req.Keyring); err != nil {
			return Drive{}, err
		}
	}
	realm := database.Stmt("(SELECT value || '/' || ? FROM meta WHERE key = 'deployment_id')", c.owner)
	find := database.Stmt("SELECT id, ?3, key_id, keyring, fixed_cuts_at FROM drive WHERE owner = ?1 AND name = ?2 AND ?4 IN ('', ?3)",
		c.owner, req.Name, realm, req.Realm)
	rows, err := database.Query(ctx, s.db, find)
	if err == nil && len(rows) == 0 && req.Create {
		var results []database.Rows
		results, err = database.Repeat(ctx, s.db, database.Stmt(
			"INSERT INTO drive (id, owner, name, changed_at, key_id, keyring) SELECT ?, ?, ?, ?, ?, ? WHERE ? IN ('', ?) ON CONFLICT DO NOTHING",
			randomHex(8), c.owner, req.Name, s.now().UnixNano(), req.KeyID, req.Keyring, req.Realm, realm), find)
		if err == nil {
			rows = results[1]
		}
	}
	if err != nil {
		return Drive{}, fmt.Errorf("find drive: %w", err)
	}
	if len(rows) == 0 {
		return Drive{}, errNoDrive()
	}
	row := rows[0]
	found := Drive{ID: row.Text(0), Name: req.Name, Realm: row.Text(1), KeyID: row.Text(2), Keyring: row.Text(3)}
	if found.KeyID != "" && !c.knows(FeatureEncryption) {
		return Drive{}, errKeyNeeded()
	}
	if req.Create {
		s.noteSync(ctx, c, found.ID, record.Time(row.Int(4)))
	}
	return found, nil
}

// head is where a drive's sequence stands.
type head struct {
	seq, horizon                int64
	name, stamp, keyID, keyring string
	// forgottenAt is the earliest time whose tree is whole.
	forgottenAt int64
	// fixedCutsAt is when a client without [FeatureChunks] last synced.
	fixedCutsAt time.Time
}

func vouches(driveID, stamp string) database.Statement {
	return database.Stmt("(?2 = '' OR EXISTS (SELECT 1 FROM drive_commit WHERE drive_id = ?1 AND stamp = ?2))", driveID, stamp)
}

// read runs queries on one snapshot of a drive. It gives their rows only if the drive is the owner's,
// it is not deleted, the client can read it, and it knows the stamp.
func (s *Service) read(ctx context.Context, c caller, driveID, stamp string, queries ...database.Statement) (head, []database.Rows, error) {
	results, err := s.db.Read(ctx, append([]database.Statement{
		database.Stmt("SELECT seq, horizon, stamp, ?, key_id, fixed_cuts_at, keyring, name, forgotten_at, deleted_at FROM drive WHERE id = ? AND owner = ?",
			vouches(driveID, stamp), driveID, c.owner),
	}, queries...)...)
	switch {
	case err != nil:
		return head{}, nil, fmt.Errorf("read drive: %w", err)
	case len(results[0]) == 0:
		return head{}, nil, errNoDrive()
	case results[0][0].Int(9) != 0:
		return head{}, nil, errDeleted()
	case results[0][0].Text(4) != "" && !c.knows(FeatureEncryption):
		return head{}, nil, errKeyNeeded()
	case !results[0][0].Bool(3):
		return head{}, nil, errUnknownStamp()
	}
	row := results[0][0]
	return head{
		seq: row.Int(0), horizon: row.Int(1), stamp: row.Text(2), keyID: row.Text(4), keyring: row.Text(6),
		fixedCutsAt: record.Time(row.Int(5)), name: row.Text(7), forgottenAt: row.Int(8),
	}, results[1:], nil
}

// itemColumns joins a row of drive_item or drive_version for readItem. It cannot use concat_ws, which
// in libSQL's version of SQLite drops the separator of an empty string.
const (
	itemColumns = siblingColumns + " || " + ownColumns
	// siblingColumns are the same for the items that one commit puts in one folder.
	siblingColumns = "parent_id || '/' || etag || '/' || changed_at || '/'"
	ownColumns     = `id || '/' || name || '/' || type || '/' || hash || '/' || size || '/' || executable || '/' ||
		mtime || '/' || seq || '/' || deleted || '/' || privacy || '/' || conflict || '/' || sealed || '/' || target`
)

func readItem(row string) Item {
	r := record.NewReader(row)
	parentID, etag, changedAt := r.Text(), r.Text(), record.Time(r.Int())
	item := Item{
		Entry: Entry{
			ID: r.Text(), ParentID: parentID, Name: r.Text(), Type: syncplan.Type(r.Text()), Hash: r.Text(),
			Size: r.Int(), Executable: r.Int() != 0, Mtime: record.Time(r.Int()),
		},
		ETag: etag, Version: r.Int(), ChangedAt: changedAt, Deleted: r.Int() != 0,
	}
	item.Privacy = Privacy(r.Text())
	item.Conflict = decodeMark(r.Text())
	item.Sealed, item.Target = r.Text(), r.Rest()
	return item
}

// maxPageBytes is how much of itemColumns one response holds, even if JSON must escape every name.
const maxPageBytes = 700 << 10

// withinPage ends a query with the first item_row that is past maxPageBytes. A full count of the longest
// rows would be more than libSQL sends in one answer.
func withinPage(columns, order string, query database.Statement) database.Statement {
	return database.Stmt("SELECT "+columns+" FROM (SELECT *, sum(octet_length(item_row)) OVER (ORDER BY "+order+` ROWS UNBOUNDED PRECEDING) AS bytes FROM (?))
		WHERE bytes - octet_length(item_row) <= ? ORDER BY `+order, query, maxPageBytes)
}

// fit cuts rows of itemColumns to a page.
func fit(rows database.Rows, limit int) (page database.Rows, more bool) {
	bytes := 0
	for i, row := range rows {
		if bytes += len(row.Text(0)); i == limit || bytes > maxPageBytes {
			return rows[:i], true
		}
	}
	return rows, false
}
