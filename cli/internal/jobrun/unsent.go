package jobrun

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"tidemark/internal/fsutil"
	"tidemark/internal/settings"
	"tidemark/shared/client"
)

const (
	// maxUnsent bounds the disk that a server which never returns can cost.
	maxUnsent = 10_000

	unsentVersion = 1
)

var errLaterRelease = errors.New("a later release of Tidemark saved it; upgrade to send it")

// unsentRun is a report as its file holds it.
type unsentRun struct {
	Version int `json:"version"`
	runReport
}

// SendUnsent sends the saved reports that are meant for the server or database
// which the settings name. Those that it has no time for wait for the next call.
func SendUnsent(ctx context.Context, c *client.Client, s *settings.Settings) error {
	ctx, cancel := context.WithTimeout(ctx, reportTimeout)
	defer cancel()
	return sendUnsent(ctx, c, s)
}

// unsentDir returns the folder of saved reports. Each server or database has its
// own, because a report can hold a run's id, which names another run anywhere else.
func unsentDir(s *settings.Settings) string {
	server := sha256.Sum256([]byte(strings.TrimRight(cmp.Or(s.Get(settings.URL), s.Get("TIDEMARK_DB_URL")), "/")))
	return filepath.Join(s.DataDir, "unsent-runs", fmt.Sprintf("%x", server[:8]))
}

// unaddressedDir returns the folder of reports whose server is not known, since the
// settings could not be read. It is named after all that chooses a server besides
// the files' text, so that a process which is set up for another leaves them alone.
func unaddressedDir(s *settings.Settings) string {
	choice := s.ConfigDir
	for _, name := range []string{settings.URL, "TIDEMARK_DB_URL"} {
		if value, ok := s.Variable(name); ok {
			choice += "\n" + name + "=" + value
		}
	}
	return filepath.Join(s.DataDir, "unsent-runs", fmt.Sprintf("unaddressed-%.8x", sha256.Sum256([]byte(choice))))
}

// saveDir returns the folder in which a report that cannot be sent is to wait.
func saveDir(config Config) (string, error) {
	if s, err := config.Settings(); err == nil {
		return unsentDir(s), nil
	}
	s, err := config.Environment()
	if err != nil {
		return "", err
	}
	return unaddressedDir(s), nil
}

// addressUnsent moves the reports that had no server to the folder of the one that
// the settings now name. That comes before sending, which can give a report an id.
func addressUnsent(s *settings.Settings) error {
	paths, err := listUnsent(unaddressedDir(s))
	if err != nil || len(paths) == 0 {
		return err
	}
	dir := unsentDir(s)
	if err := fsutil.MkdirAll(dir); err != nil {
		return err
	}
	for _, path := range paths {
		// If it is gone, another process has moved it.
		if err := os.Rename(path, filepath.Join(dir, filepath.Base(path))); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// listUnsent returns the paths of the saved reports, oldest first.
func listUnsent(dir string) ([]string, error) {
	var paths []string
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	for _, entry := range entries {
		if filepath.Ext(entry.Name()) == ".json" {
			paths = append(paths, filepath.Join(dir, entry.Name()))
		}
	}
	return paths, err
}

func saveUnsent(dir string, report *runReport) error {
	paths, err := listUnsent(dir)
	if err != nil {
		return err
	}
	if len(paths) >= maxUnsent {
		return fmt.Errorf("%d records are waiting in %s already", len(paths), dir)
	}
	report.dateExpect()
	return writeUnsent(filepath.Join(dir, report.Key+".json"), report)
}

func writeUnsent(path string, report *runReport) error {
	data, err := json.Marshal(unsentRun{Version: unsentVersion, runReport: *report})
	if err != nil {
		return err
	}
	return fsutil.WriteFile(path, data)
}

func parseUnsent(data []byte) (*runReport, error) {
	var saved unsentRun
	// A field of a later version may fail to decode; the others are still read.
	err := json.Unmarshal(data, &saved)
	switch {
	case saved.Version > unsentVersion:
		err = errLaterRelease
	case err == nil && (saved.Version != unsentVersion || saved.Key == ""):
		err = errors.New("it lacks a version or a key")
	}
	return &saved.runReport, err
}

// sendUnsent sends saved reports until ctx ends. The rest wait for next time.
// A file is removed only once its run is recorded.
func sendUnsent(ctx context.Context, c *client.Client, s *settings.Settings) error {
	addressErr := addressUnsent(s)
	paths, listErr := listUnsent(unsentDir(s))
	problems := errors.Join(addressErr, listErr)
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if errors.Is(err, fs.ErrNotExist) {
			continue // another process has sent it
		} else if err != nil {
			problems = errors.Join(problems, fmt.Errorf("read a saved run: %w", err))
			continue
		}
		report, err := parseUnsent(data)
		if err == nil {
			savedID := report.ID
			err = report.send(ctx, c)
			problems = errors.Join(problems, report.expectRefusal)
			if err != nil && !isPermanent(err) {
				// Save the new id: once the idempotency key expires, the server would
				// otherwise start the run a second time.
				if report.ID != savedID {
					problems = errors.Join(problems, writeUnsent(path, report))
				}
				break
			}
		}
		switch {
		case err == nil:
			_ = os.Remove(path) // if it stays, its key makes a second sending harmless
		case errors.Is(err, errLaterRelease):
			problems = errors.Join(problems, fmt.Errorf("%s: %w", path, err))
		default:
			problems = errors.Join(problems, fmt.Errorf("a saved run cannot be recorded, and is kept as %s.refused: %w", path, err))
			_ = os.Rename(path, path+".refused") // if it stays, it is reported again
		}
	}
	return problems
}
