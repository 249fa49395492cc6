//go:build unix

package workload

import (
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	_ "modernc.org/sqlite"

	"tidemark/internal/testkit"
)

const (
	databaseDir = "data/databases"
	schema      = "CREATE TABLE entries (token TEXT, padding BLOB); CREATE INDEX by_padding ON entries (padding); " +
		"CREATE VIEW numbers AS WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT i FROM n"
)

// databases has writers add rows, which nobody deletes. Each database is named after its journal mode.
type databases struct {
	w *world
	// committed has the acknowledged rows of each mode's database.
	committed map[string][]string
}

func newSQLite(w *world) workload {
	s, first := &databases{w: w, committed: map[string][]string{}}, w.devices[0]
	first.must("mkdir -p %s", databaseDir)
	for _, mode := range []string{"wal", "delete"} {
		path := databaseDir + "/" + mode + ".db"
		first.must(": >%s", path)
		p := first.open("sqlite", path, 0)
		if p == nil {
			w.t.Fatalf("cannot open %s", path)
		}
		p.ask("PRAGMA journal_mode = " + mode + "; " + schema)
		if !s.insert(p, mode) {
			w.t.Fatalf("the first write to %s failed", path)
		}
		p.close()
	}
	return workload{step: s.step, judge: s.judge}
}

// insertSQL adds rows of several pages in all, so that a mix of two files is not a database.
func insertSQL(token string, rows int) string {
	return fmt.Sprintf("INSERT INTO entries SELECT '%s', randomblob(500) FROM numbers LIMIT %d", token, rows)
}

func (s *databases) insert(p *program, mode string) bool {
	token := s.w.token("row")
	answer, ok := p.ask(insertSQL(token, pick(s.w, 1, 5, 60)))
	if ok {
		s.committed[mode] = append(s.committed[mode], token)
	}
	if strings.Contains(answer, "malformed") {
		s.w.failf("integrity", "%s's %s: %s", p.d.name, p.key, answer)
	}
	return ok
}

func (s *databases) step(d *device) {
	mode := pick(s.w, "wal", "wal", "delete")
	// The second writer's connections are short.
	instance := s.w.random.IntN(2)
	p := d.open("sqlite", databaseDir+"/"+mode+".db", instance)
	if p == nil {
		return
	}
	s.insert(p, mode)
	switch n := s.w.random.IntN(10); {
	case n == 0:
		p.kill()
	case n == 1:
		// With so small a cache, the unfinished transaction reaches the disk.
		p.ask("PRAGMA cache_size = 1; BEGIN; " + insertSQL(s.w.token("uncommitted"), 100))
		p.kill()
	case n < 5 || instance == 1:
		p.close()
	}
}

func (s *databases) judge(d *device) {
	for mode, want := range s.committed {
		found := map[string]bool{}
		for _, path := range testkit.Must(filepath.Glob(filepath.Join(d.dir, databaseDir, mode+"*.db"))) {
			rows, err := readDatabase(s.w.t, path)
			if err != nil {
				s.w.failf("integrity", "%s's %s: %v", d.name, filepath.Base(path), err)
			}
			for _, token := range rows {
				found[token] = true
				if strings.HasPrefix(token, "@uncommitted") {
					s.w.failf("integrity", "%s's %s has %s", d.name, filepath.Base(path), token)
				}
			}
		}
		if lost := missing(want, found); len(lost) > 0 {
			s.w.failf("rows", "%s lacks %v in every copy of %s.db", d.name, lost, mode)
		}
	}
}

// readDatabase checks a database, and returns its tokens. It works on a copy, since opening one can change it.
func readDatabase(t *testing.T, path string) ([]string, error) {
	dir := testkit.Must(os.MkdirTemp("", "tidemark-workload-"))
	defer func() { testkit.Check(t, os.RemoveAll(dir)) }()
	copied := filepath.Join(dir, "copy.db")
	for _, suffix := range []string{"", "-wal", "-journal"} {
		data, err := os.ReadFile(path + suffix)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		testkit.Check(t, errors.Join(err, os.WriteFile(copied+suffix, data, 0o600)))
	}
	db := testkit.Must(sql.Open("sqlite", "file:"+copied+"?_pragma=synchronous(off)"))
	defer func() { _ = db.Close() }()
	var verdict, tokens string
	if err := db.QueryRow("PRAGMA integrity_check(1)").Scan(&verdict); err != nil {
		return nil, err
	}
	if verdict != "ok" {
		return nil, errors.New(verdict)
	}
	err := db.QueryRow("SELECT coalesce(group_concat(token, ' '), '') FROM (SELECT DISTINCT token FROM entries ORDER BY token)").Scan(&tokens)
	return strings.Fields(tokens), err
}

// openDatabase runs each request as SQL, on one connection. It never creates a database.
func openDatabase(path string) (openFile, error) {
	db, err := sql.Open("sqlite", "file:"+path+"?mode=rw&_pragma=busy_timeout(5000)")
	if err != nil {
		return openFile{}, err
	}
	db.SetMaxOpenConns(1)
	return openFile{close: db.Close, handle: func(statements string) (string, error) {
		_, err := db.Exec(statements)
		return "", err
	}}, db.Ping()
}
