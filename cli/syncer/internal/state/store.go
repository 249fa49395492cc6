package state

import (
	"context"
	"fmt"
	"os"
	"time"

	"tidemark/cli/internal/synced"
)

// Store is where one folder's state is kept. Its database is opened on first use, and is made only by
// the first save, so that looking at a folder leaves nothing behind.
type Store struct {
	// Dir holds the upload sessions. The database is beside it.
	Dir string
	Now func() time.Time
	// Fault, when set, is asked before every save. Its error is the save's.
	Fault func(op, path string) error

	folder  string
	db      *DB
	driveID string
}

// StoreOf returns the store, in stateDir, of the folder at an absolute path.
func StoreOf(stateDir, folder string) *Store {
	return &Store{Dir: string(synced.PlaceOf(stateDir, folder)), Now: time.Now, folder: folder}
}

// Path returns the database's file.
func (s *Store) Path() string { return s.Dir + ".db" }

// Place is the store as other processes see it.
func (s *Store) Place() synced.Place { return synced.Place(s.Dir) }

// Exists reports whether the folder has a database.
func (s *Store) Exists() bool {
	_, err := os.Lstat(s.Path())
	return s.db != nil || err == nil
}

// DB returns the database, which it makes if need be.
func (s *Store) DB(ctx context.Context) (*DB, error) {
	if s.db == nil {
		db, err := Open(ctx, s.Path())
		if err != nil {
			return nil, fmt.Errorf("open the sync state of %s: %w. If that is damaged, delete %s: "+
				"the next sync then merges the folder with its drive, deleting nothing", s.folder, err, s.Path())
		}
		s.db = db
	}
	return s.db, nil
}

// RequireWritable fails if the database is read-only, so that no work is begun that could not be recorded.
func (s *Store) RequireWritable(ctx context.Context) error {
	if !s.Exists() {
		return nil
	}
	db, err := s.DB(ctx)
	if err == nil {
		_, err = db.db.Batch(ctx)
	}
	return err
}

// Head is [DB.Head], and zero if there is no database.
func (s *Store) Head(ctx context.Context) (Head, error) {
	if !s.Exists() {
		return Head{}, nil
	}
	db, err := s.DB(ctx)
	if err != nil {
		return Head{}, err
	}
	head, err := db.Head(ctx)
	s.driveID = head.Drive.ID
	return head, err
}

// Save stores an update, for the drive of the last binding that was read or saved. What has been done
// is worth recording even when the user has just pressed Ctrl-C, so it outlives ctx.
func (s *Store) Save(ctx context.Context, u Update) error {
	if s.Fault != nil {
		if err := s.Fault("save", ""); err != nil {
			return err
		}
	}
	ctx = context.WithoutCancel(ctx)
	db, err := s.DB(ctx)
	if err != nil {
		return err
	}
	if u.Binding != nil {
		s.driveID = u.Binding.Drive.ID
	}
	return db.Apply(ctx, s.driveID, s.Now(), u)
}

// Sessions returns the folder's upload sessions.
func (s *Store) Sessions() SessionStore { return SessionStore{Dir: s.Dir} }

// Close closes the database, if it is open.
func (s *Store) Close() error {
	db := s.db
	if db == nil {
		return nil
	}
	s.db = nil
	return db.Close()
}
