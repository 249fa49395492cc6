// Package runs records the runs of tasks and flows, notices when an expected one
// goes wrong, and expires or archives those that ended long ago.
package runs

import (
	"errors"
	"time"
	"unicode"
	"unicode/utf8"

	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

const (
	maxName    = 200
	maxPayload = 64 << 10

	defaultStuckAfter = cleanup.Day
)

// Config sets up a [Service].
type Config struct {
	DB database.DB
	// Archive says what becomes of expired runs. Empty means what the last cleanup
	// was told, so that a process which lacks the setting loses nothing.
	Archive Archive
	// Keep is the deployment's retention, against which the export's lag is measured.
	Keep cleanup.Keep
	// Now is the clock. Nil means [time.Now].
	Now func() time.Time
}

// Service records runs and cleans them up.
type Service struct {
	config Config
}

// New returns the service. It sends nothing.
func New(config Config) *Service {
	if config.Now == nil {
		config.Now = time.Now
	}
	return &Service{config: config}
}

// Routes serves the runs.
func (s *Service) Routes(r *api.Router) {
	api.Handle(r, catalog.RunStart, s.start)
	api.Handle(r, catalog.RunFinish, s.finish)
	api.Handle(r, catalog.RunGet, s.get)
	api.Handle(r, catalog.RunList, s.list)
	api.Handle(r, catalog.ExpectationPut, s.expect)
	api.Handle(r, catalog.ExpectationList, s.listExpected)
	api.Handle(r, catalog.ExpectationDelete, s.forget)
}

// CheckName says why a run cannot have this name, or returns nil.
func CheckName(name string) error {
	blank := true
	for _, r := range name {
		if unicode.IsControl(r) {
			return errors.New("a name cannot hold a line break or another control character")
		}
		blank = blank && unicode.IsSpace(r)
	}
	if blank || !utf8.ValidString(name) || utf8.RuneCountInString(name) > maxName {
		return errors.New("a name is 1 to 200 characters of UTF-8 text")
	}
	return nil
}

func (s *Service) ago(d cleanup.Duration) time.Time { return s.config.Now().Add(-time.Duration(d)) }
