package history

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"tidemark/shared/api"
)

// Limits of the history routes.
const (
	// MaxSteps bounds a move, and the length of a listing or a search.
	MaxSteps = 999
	// MaxPathBytes is Linux's PATH_MAX.
	MaxPathBytes = 4096
	// MaxVisits and MaxRecordBytes bound the paths of one [RecordRequest] or [ImportRequest].
	MaxVisits      = 1000
	MaxRecordBytes = 512 << 10

	maxEvents    = 10_000
	maxNameBytes = 200
	maxWords     = 32
	defaultLimit = 10
	// maxImportedVisits keeps a score far from overflowing.
	maxImportedVisits = 1_000_000_000
)

// CheckName says what is wrong with the name of a session or a source, if anything.
func CheckName(name string) error {
	if name == "" || len(name) > maxNameBytes || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
		return fmt.Errorf("use 1 to %d bytes of text, with no control characters", maxNameBytes)
	}
	return nil
}

// CheckPath says why a path cannot be recorded, if it cannot.
func CheckPath(dir string) error {
	switch {
	case !strings.HasPrefix(dir, "/"):
		return errors.New("give an absolute path, which starts with /")
	case len(dir) > MaxPathBytes:
		return fmt.Errorf("the path has %d bytes, and the limit is %d", len(dir), MaxPathBytes)
	case strings.Contains(dir, "\x00"):
		return errors.New("a path cannot hold a zero byte")
	}
	return nil
}

func (l Location) check() error {
	if l.Path != "" && len(l.PathBase64) > 0 {
		return errors.New("give path or path_base64, not both")
	}
	return CheckPath(l.Dir())
}

func checkName(location, name string) error {
	if err := CheckName(name); err != nil {
		return api.Invalid(location, "%v", err)
	}
	return nil
}

// checkCount returns n, or usual in place of zero.
func checkCount(location string, n, usual int) (int, error) {
	if n < 0 || n > MaxSteps {
		return 0, api.Invalid(location, "use 1 to %d", MaxSteps)
	}
	return cmp.Or(n, usual), nil
}

// visits checks the request, and returns its paths in one form.
func (r RecordRequest) visits() ([]Visit, error) {
	if err := checkName("body.session", r.Session); err != nil {
		return nil, err
	}
	visits, field, err := r.chosen()
	if err != nil {
		return nil, err
	}
	if len(visits) > MaxVisits {
		return nil, api.Invalid(field, "send up to %d at a time", MaxVisits)
	}
	if r.Source != "" {
		if err := checkName("body.source", r.Source); err != nil {
			return nil, err
		}
		if len(r.Visits) == 0 {
			return nil, api.Invalid("body.source", "it goes with numbered visits")
		}
	}
	size, previous := 0, int64(0)
	for i, v := range visits {
		err := v.check()
		switch {
		case r.Source != "" && v.Number <= previous:
			err = fmt.Errorf("its number must be above %d", previous)
		case r.Source == "" && v.Number != 0:
			err = errors.New("a number needs a source")
		}
		if err != nil {
			if r.Dir() == "" {
				field = fmt.Sprintf("%s[%d]", field, i)
			}
			return nil, api.Invalid(field, "%v", err)
		}
		size, previous = size+len(v.Dir()), v.Number
	}
	if size > MaxRecordBytes {
		return nil, api.Invalid(field, "the paths add up to %d bytes; send up to %d at a time", size, MaxRecordBytes)
	}
	return visits, nil
}

func (r RecordRequest) chosen() (visits []Visit, field string, err error) {
	single, paths, detailed := r.Dir() != "", len(r.Paths) > 0, len(r.Visits) > 0
	switch {
	case single && !paths && !detailed && r.Path == "":
		return []Visit{{Location: r.Location}}, "body.path_base64", nil
	case single && !paths && !detailed:
		return []Visit{{Location: r.Location}}, "body.path", nil
	case detailed && !single && !paths:
		return r.Visits, "body.visits", nil
	case paths && !single && !detailed:
		for _, path := range r.Paths {
			visits = append(visits, Visit{Location: Location{Path: path}})
		}
		return visits, "body.paths", nil
	}
	return nil, "", api.Invalid("body.path", "give exactly one of path, path_base64, paths and visits, and do not leave it empty")
}
