// Package runs records the runs of tasks and flows, and expires or archives
// those that ended long ago.
package runs

import (
	"encoding/json"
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

// kinds has children before their flows, the order in which they are deleted.
var kinds = []Kind{Map, Step, Flow, Task}

func (k Kind) table() string { return "cb_" + string(k) + "_runs" }

func (k Kind) inFlow() bool { return k == Step || k == Map }

// definition is the column with the name of the task or flow that a row is of.
func (k Kind) definition() string {
	if k.inFlow() {
		return "flow_name"
	}
	return "name"
}

func (k Kind) flowID() string {
	if k.inFlow() {
		return "flow_id"
	}
	return "NULL"
}

// columns is what [decode] reads.
func (k Kind) columns() string {
	return "'" + string(k) + "' AS kind, id, owner, name, " + k.flowID() +
		" AS flow_id, status, started_at, terminal_at, duration_ms, error_message, input, output"
}

func decode(row database.Row, stuckBefore time.Time) Run {
	run := Run{
		Kind: Kind(row.Text(0)), ID: row.Int(1), Owner: row.Text(2), Name: row.Text(3), FlowID: row.Int(4),
		Status: Status(row.Text(5)), StartedAt: time.UnixMilli(row.Int(6)).UTC(), ErrorMessage: row.Text(9),
		Input: json.RawMessage(row.Bytes(10)), Output: json.RawMessage(row.Bytes(11)),
	}
	if !row.IsNull(7) {
		run.TerminalAt = new(time.UnixMilli(row.Int(7)).UTC())
	}
	if !row.IsNull(8) {
		run.DurationMS = new(row.Int(8))
	}
	run.Stuck = run.Status == Running && run.StartedAt.Before(stuckBefore)
	return run
}

func (s *Service) ago(d cleanup.Duration) time.Time { return s.config.Now().Add(-time.Duration(d)) }

// payloadSize is a row's weight, which SQLite knows without reading the values.
const payloadSize = "coalesce(octet_length(input), 0) + coalesce(octet_length(output), 0) + coalesce(octet_length(error_message), 0) AS size"

// withinBudget cuts the rows of a query with a size column after about a MiB,
// since libSQL and Lambda limit an answer. The first row always stays. The last
// column of each says how many there were before the cut.
func withinBudget(query database.Statement, order string) database.Statement {
	return database.Stmt(`SELECT * FROM (SELECT *, sum(size) OVER (ORDER BY `+order+`) AS running, count(*) OVER () AS found FROM (?))
		WHERE running - size < 1048576 ORDER BY `+order, query)
}

// found returns how many rows [withinBudget] had before its cut.
func found(rows database.Rows) int {
	if len(rows) == 0 {
		return 0
	}
	return int(rows[0].Int(len(rows[0]) - 1))
}
