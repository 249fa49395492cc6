// Package keys is where a machine remembers the keys of encrypted drives.
package keys

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"tidemark/cli/syncer/internal/crypt"
	"tidemark/internal/fsutil"
)

// Saved is a key, and the drive that it is for.
type Saved struct {
	Key *crypt.Key
	// Server is the URL at which the drive of this name was last joined.
	Server, Drive string
	// Keyring is the last that this machine has seen. With it the drive can be made anew.
	Keyring string
}

// file is a Saved as it is stored.
type file struct {
	Format  int    `json:"format"`
	Key     []byte `json:"key"`
	Server  string `json:"server"`
	Drive   string `json:"drive"`
	Keyring string `json:"keyring"`
}

// Store keeps a file for each key, which only its user can read.
type Store struct{ dir string }

// In returns the store in the folder that holds the state of all synced folders.
func In(stateDir string) Store { return Store{dir: filepath.Join(stateDir, "keys")} }

// Path returns the file of a key.
func (s Store) Path(id string) string { return filepath.Join(s.dir, filepath.Base(id)+".json") }

// Save stores a key durably.
func (s Store) Save(saved Saved) error {
	data, err := json.Marshal(file{Format: 1, Key: saved.Key.Secret(), Server: saved.Server, Drive: saved.Drive, Keyring: saved.Keyring})
	if err == nil {
		err = fsutil.WriteFile(s.Path(saved.Key.ID()), append(data, '\n'))
	}
	if err != nil {
		return fmt.Errorf("remember the key of drive %q: %w", saved.Drive, err)
	}
	return nil
}

// Load returns a key by its id. Its Key is nil if the machine does not have it, or has it damaged: the
// passphrase mends both.
func (s Store) Load(id string) (Saved, error) { return s.read(s.Path(id)) }

func (s Store) read(path string) (Saved, error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return Saved{}, nil
	} else if err != nil {
		return Saved{}, fmt.Errorf("read a drive's key: %w", err)
	}
	var f file
	if json.Unmarshal(data, &f) != nil || f.Format != 1 {
		return Saved{}, nil //nolint:nilerr // See Load.
	}
	key, _ := crypt.KeyOf(f.Key)
	if s.Path(key.ID()) != path {
		return Saved{}, nil
	}
	return Saved{Key: key, Server: f.Server, Drive: f.Drive, Keyring: f.Keyring}, nil
}

// Find returns a key that this machine has had for a drive of this name on this server, as Load does.
func (s Store) Find(server, driveName string) (Saved, error) {
	entries, err := os.ReadDir(s.dir)
	if errors.Is(err, fs.ErrNotExist) {
		return Saved{}, nil
	} else if err != nil {
		return Saved{}, fmt.Errorf("list the keys of drives: %w", err)
	}
	for _, entry := range entries {
		saved, err := s.read(filepath.Join(s.dir, entry.Name()))
		if err != nil || (saved.Server == server && saved.Drive == driveName) {
			return saved, err
		}
	}
	return Saved{}, nil
}
