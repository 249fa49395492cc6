package runs

import (
	"encoding/json"
	"time"

	"tidemark/shared/database"
)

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

func decodeAll(rows database.Rows, stuckBefore time.Time) []Run {
	runs := make([]Run, len(rows))
	for i, row := range rows {
		runs[i] = decode(row, stuckBefore)
	}
	return runs
}
