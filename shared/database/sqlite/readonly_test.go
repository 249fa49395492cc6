//go:build unix

package sqlite

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"tidemark/internal/readonly"
	"tidemark/shared/database"
	"tidemark/shared/database/internal/driverutil"
)

// Each commit adds one to every row, and the rows span many pages.
const (
	schema = `CREATE TABLE IF NOT EXISTS counters AS WITH RECURSIVE r(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM r WHERE i < 200)
		SELECT 0 AS n, zeroblob(1000) AS padding FROM r`
	increment = "UPDATE counters SET n = n + 1"
)

// TestMain doubles as the writer, which must be another process for locks to count.
func TestMain(m *testing.M) {
	path := os.Getenv("WRITER_PATH")
	if path == "" {
		os.Exit(m.Run())
	}
	for _, step := range os.Args[1:] {
		if err := takeStep(path, step); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
	}
}

// takeStep commits once. Then it closes the database, or checkpoints it too, or dies with it open.
func takeStep(path, step string) error {
	db, err := Open(Config{Path: path})
	if err != nil {
		return err
	}
	_, err = db.Batch(context.Background(), database.Stmt(schema), database.Stmt(increment))
	switch {
	case err != nil:
	case step == "die":
		os.Exit(0)
	case step == "checkpoint":
		_, err = db.Maintain(context.Background(), database.Stmt("PRAGMA wal_checkpoint(TRUNCATE)"))
	}
	return errors.Join(err, db.Close())
}

func write(t *testing.T, path string, steps ...string) {
	cmd := exec.CommandContext(t.Context(), os.Args[0], steps...)
	cmd.Env = append(os.Environ(), "WRITER_PATH="+path)
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("the writer: %v: %s", err, output)
	}
}

// openReadOnly takes the read-only path whatever the permissions, which root would pass.
func openReadOnly(t *testing.T, steps ...string) (db *DB, path string) {
	t.Helper()
	path = filepath.Join(t.TempDir(), "test.db")
	write(t, path, steps...)
	db, err := Open(Config{Path: path, Timeout: time.Minute})
	if err != nil {
		t.Fatal(err)
	}
	db.readOnly = newReadOnlyFile(path, db.config.Pragmas)
	t.Cleanup(func() { _ = db.Close() })
	return db, path
}

// commits returns the number of commits that a read sees, and fails if it sees a part of one.
func commits(t *testing.T, db *DB) int64 {
	t.Helper()
	rows, err := database.Query(t.Context(), db, database.Stmt("SELECT min(n), max(n), count(*) FROM counters"))
	if row := rows.First(); err != nil || row.Int(0) != row.Int(1) || row.Int(2) != 200 {
		t.Errorf("got %v, %v", rows, err)
	}
	return rows.First().Int(0)
}

func TestAReadOnlyFileGivesItsLastCommitWhateverLiesBesideIt(t *testing.T) {
	for name, c := range map[string]struct{ last, remove, add string }{
		"nothing":        {last: "close"},
		"log and index":  {last: "die"},
		"log alone":      {last: "die", remove: "-shm"},
		"an empty log":   {last: "close", add: "-wal"},
		"an empty index": {last: "die", add: "-shm"},
		"index alone":    {last: "close", add: "-shm"},
	} {
		t.Run(name, func(t *testing.T) {
			db, path := openReadOnly(t, "close", c.last)
			if c.remove != "" && os.Remove(path+c.remove) != nil || c.add != "" && os.WriteFile(path+c.add, nil, 0o600) != nil {
				t.Fatal("cannot arrange the files")
			}
			before := stateOf(path)
			if got := commits(t, db); got != 2 || stateOf(path) != before {
				t.Errorf("got %d commits, and the files went from %+v to %+v", got, before, stateOf(path))
			}
			write(t, path, "close")
			if got := commits(t, db); got != 3 {
				t.Errorf("got %d commits after a third", got)
			}
		})
	}
}

func TestAReadWithoutLocksIsMadeAgainIfAWriterCameAndWent(t *testing.T) {
	db, path := openReadOnly(t, "close")
	err := db.readOnly.use(func(*conn) error {
		write(t, path, "checkpoint")
		return nil
	})
	if _, again := errors.AsType[driverutil.Retry](err); !again {
		t.Errorf("got %v", err)
	}
	if !stateOf(path).takesLocks() {
		t.Error("the writer removed its files, so only the clock could have shown its commit")
	}
}

func TestAReadOnlyFileIsNeverTornOrStaleBesideAWriter(t *testing.T) {
	db, path := openReadOnly(t, "close")
	steps := strings.Fields(strings.Repeat("close close checkpoint ", 5) + "die")
	for round := range int64(4) {
		done := make(chan struct{})
		go func() {
			defer close(done)
			write(t, path, steps...)
		}()
		var seen int64
		for writing := true; writing; {
			select {
			case <-done:
				writing = false
			default:
			}
			now := commits(t, db)
			if now < seen {
				t.Errorf("went back from %d commits to %d", seen, now)
			}
			seen = now
		}
		if want := 1 + (round+1)*int64(len(steps)); seen != want {
			t.Fatalf("got %d commits, want %d", seen, want)
		}
	}
}

func TestOnlyAProvisionalWriteIsTakenAndOnlyInMemory(t *testing.T) {
	db, path := openReadOnly(t, "die")
	before := stateOf(path)
	if _, err := db.Batch(readonly.Provisional(t.Context()), database.Stmt(increment)); err != nil {
		t.Fatal(err)
	}
	if _, err := db.Batch(t.Context(), database.Stmt(increment)); !errors.Is(err, readonly.Err) {
		t.Errorf("a write got %v", err)
	}
	db.readOnly.copiedAt = time.Now().Add(-2 * copyLife)
	if got := commits(t, db); got != 2 || stateOf(path) != before {
		t.Errorf("got %d commits, and the files went from %+v to %+v", got, before, stateOf(path))
	}
	write(t, path, "close")
	if _, err := db.Read(t.Context(), database.Stmt("SELECT 1")); err == nil || !strings.Contains(err.Error(), "run the command again") {
		t.Errorf("an outdated copy got %v", err)
	}
}
