package tasks

import (
	"tidemark/shared/database"
)

// event describes a row of the log. Its payload and its condition are SQL that
// sees the session as s and, if taskID is set, that task as t.
type event struct {
	kind          EventType
	reason, cmd   string
	taskID        string
	payload, when database.Statement
}

// log returns the statement that appends an event if its condition holds. It goes
// before the change itself, while the old values can still be read.
func (w write) log(e event) database.Statement {
	from := database.Stmt("task_session s")
	if e.taskID != "" {
		from = database.Stmt("task_session s JOIN task t ON t.sid = s.sid AND t.id = ?", e.taskID)
	}
	return database.Stmt(`INSERT INTO task_event (sid, seq, at, type, reason, cmd, payload)
		SELECT s.sid, s.evt_seq + 1, ?, ?, nullif(?, ''), ?, ? FROM ? WHERE s.sid = ? AND (?)`,
		w.now.UnixMilli(), e.kind, e.reason, e.cmd, e.payload, from, w.session, e.when)
}

// timeJSON is SQL that spells Unix milliseconds in RFC 3339.
func timeJSON(millis database.Statement) database.Statement {
	return database.Stmt("strftime('%Y-%m-%dT%H:%M:%fZ', ? / 1000.0, 'unixepoch')", millis)
}

func (w write) nowJSON() database.Statement { return timeJSON(database.Stmt("?", w.now.UnixMilli())) }

// rewording is the SQL of an [Edit] to the columns that start with a prefix.
type rewording struct {
	// title and description are the values after the edit.
	title, description database.Statement
	differs            database.Statement
	// before and after are JSON snapshots.
	before, after database.Statement
}

func (w write) reword(prefix string, e Edit) rewording {
	const snapshot = "json_object('title', ?, 'description', ?, 'updated_at', ?)"
	oldTitle, oldDescription := database.Stmt(prefix+"title"), database.Stmt(prefix+"description")
	title, description := database.Stmt("coalesce(?, ?)", e.Title, oldTitle), database.Stmt("coalesce(?, ?)", e.Description, oldDescription)
	return rewording{
		title: title, description: description,
		differs: database.Stmt("(? IS NOT ? OR ? IS NOT ?)", title, oldTitle, description, oldDescription),
		before:  database.Stmt(snapshot, oldTitle, oldDescription, timeJSON(database.Stmt(prefix+"updated_at"))),
		after:   database.Stmt(snapshot, title, description, w.nowJSON()),
	}
}
