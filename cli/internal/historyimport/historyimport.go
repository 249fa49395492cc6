// Package historyimport reads the directories that zoxide, z and autojump know.
package historyimport

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path"
	"path/filepath"
	"strings"
	"time"
	"unicode/utf8"

	"tidemark/cli/internal/dircheck"
	"tidemark/shared/history"
)

const (
	// maxAge is the oldest that an imported visit is made to look. The score is the
	// same beyond a week, and the cleanup would soon delete a much older one.
	maxAge = 8 * 24 * time.Hour
	// maxVisits bounds a rank that was raised by hand.
	maxVisits = 1_000_000
)

// Program is one whose data can be read.
type Program struct {
	Name string
	// places lists where it may keep its file, the first that exists being the one.
	places func(home, dataHome string) []string
	parse  func(data []byte) ([]entry, error)
}

// entry is a directory as a file has it.
type entry struct {
	// place says where in the file it is.
	place  string
	dir    string
	visits float64
	// at is in Unix seconds, or 0 if unknown.
	at int64
	// err says why it could not be read.
	err error
}

// Programs returns all that can be read.
func Programs() []Program {
	return []Program{
		{Name: "zoxide", parse: parseZoxide, places: func(home, dataHome string) []string {
			if dir := os.Getenv("_ZO_DATA_DIR"); dir != "" {
				return []string{filepath.Join(dir, "db.zo")}
			}
			return []string{filepath.Join(dataHome, "zoxide/db.zo"), filepath.Join(home, "Library/Application Support/zoxide/db.zo")}
		}},
		{Name: "z", parse: parseZ, places: func(home, dataHome string) []string {
			if file := cmp.Or(os.Getenv("ZSHZ_DATA"), os.Getenv("_Z_DATA"), os.Getenv("Z_DATA")); file != "" {
				return []string{file}
			}
			return []string{filepath.Join(home, ".z"), filepath.Join(dataHome, "z/data")}
		}},
		// Some releases leave their own folder out when XDG_DATA_HOME is set.
		{Name: "autojump", parse: parseAutojump, places: func(home, dataHome string) []string {
			return []string{
				filepath.Join(dataHome, "autojump/autojump.txt"), filepath.Join(dataHome, "autojump.txt"), filepath.Join(home, "Library/autojump/autojump.txt"),
			}
		}},
	}
}

// Find returns the program's file. If there is none, it returns the usual place and false.
func (p Program) Find() (string, bool) {
	home := os.Getenv("HOME")
	places := p.places(home, cmp.Or(os.Getenv("XDG_DATA_HOME"), filepath.Join(home, ".local/share")))
	for _, file := range places {
		if _, err := os.Stat(file); !errors.Is(err, fs.ErrNotExist) {
			return file, true
		}
	}
	return places[0], false
}

// Contents is what a file held.
type Contents struct {
	// Directories has each directory once.
	Directories []history.Match
	// Problems has a sentence for each entry that could not be read.
	Problems []string
}

// Read reads one of the program's files. It keeps directories that are missing, as
// their disk may come back, unless the name looks as if an editor had changed it.
func (p Program) Read(file string, now time.Time) (Contents, error) {
	data, err := os.ReadFile(file)
	if err != nil {
		return Contents{}, err
	}
	entries, err := p.parse(data)
	if err != nil {
		return Contents{}, fmt.Errorf("%s: %w", file, err)
	}
	var c Contents
	index, disk := map[string]int{}, dircheck.New()
	for _, e := range entries {
		if err := e.check(disk); err != nil {
			c.Problems = append(c.Problems, fmt.Sprintf("%s: %v", e.place, err))
			continue
		}
		dir := path.Clean(e.dir)
		i, known := index[dir]
		if !known {
			i, index[dir] = len(c.Directories), len(c.Directories)
			c.Directories = append(c.Directories, history.Match{Location: history.Locate(dir), VisitedAt: now.Add(-maxAge)})
		}
		d := &c.Directories[i]
		d.Visits = max(d.Visits, int64(math.Round(min(max(e.visits, 1), maxVisits))))
		if at := time.Unix(min(e.at, now.Unix()), 0); at.After(d.VisitedAt) {
			d.VisitedAt = at
		}
	}
	return c, nil
}

func (e entry) check(disk *dircheck.Checker) error {
	switch {
	case e.err != nil:
		return e.err
	case math.IsNaN(e.visits):
		return errors.New("its rank is not a number")
	case !strings.HasPrefix(e.dir, "/"):
		return fmt.Errorf("%.80q is not an absolute path", e.dir)
	case !utf8.ValidString(e.dir) && disk.State(e.dir) == dircheck.Gone:
		return fmt.Errorf("there is no %.80q; if the file is in another encoding, save it as UTF-8", e.dir)
	case strings.HasSuffix(e.dir, " ") && disk.State(e.dir) == dircheck.Gone:
		return fmt.Errorf("there is no %.80q; check the space at its end", e.dir)
	}
	return history.CheckPath(e.dir)
}
