package state

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"tidemark/internal/fsutil"
	"tidemark/shared/drive"
)

// Session is a pack that is being sent, or has been sent and not yet committed. It names content and
// no file, so it stays valid whatever happens to the files meanwhile.
type Session struct {
	Pack      drive.PackCommit `json:"pack"`
	StartedAt time.Time        `json:"started_at"`
}

// SessionStore keeps one JSON file for each session. Losing one costs only the sending of its pack,
// so they are not flushed.
type SessionStore struct {
	Dir string
}

func (s SessionStore) path(packID string) string {
	return filepath.Join(s.Dir, filepath.Base(packID)+".json")
}

// Save writes a session.
func (s SessionStore) Save(session Session) error {
	data, err := json.Marshal(session)
	if err != nil {
		return err
	}
	path := s.path(session.Pack.ID)
	if err := fsutil.Touch(path + ".tmp"); err != nil {
		return err
	}
	if err := os.WriteFile(path+".tmp", data, 0o600); err != nil {
		return err
	}
	return os.Rename(path+".tmp", path)
}

// Load returns the sessions.
func (s SessionStore) Load() ([]Session, error) {
	var sessions []Session
	err := s.each(func(_ string, session Session, whole bool) error {
		if whole {
			sessions = append(sessions, session)
		}
		return nil
	})
	return sessions, err
}

// Delete removes a session.
func (s SessionStore) Delete(packID string) error { return os.Remove(s.path(packID)) }

// CleanStale removes the sessions that began before a time, and any file that a crash has cut short.
func (s SessionStore) CleanStale(before time.Time) error {
	return s.each(func(path string, session Session, whole bool) error {
		if whole && !session.StartedAt.Before(before) {
			return nil
		}
		return os.Remove(path)
	})
}

func (s SessionStore) each(visit func(path string, session Session, whole bool) error) error {
	entries, err := os.ReadDir(s.Dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, entry := range entries {
		path := filepath.Join(s.Dir, entry.Name())
		var session Session
		data, readErr := os.ReadFile(path)
		whole := readErr == nil && json.Unmarshal(data, &session) == nil && path == s.path(session.Pack.ID)
		err = errors.Join(err, visit(path, session, whole))
	}
	return err
}
