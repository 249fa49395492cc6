package move

import (
	"tidemark/shared/database"
)

// table says which rows of a table are an owner's, and in what order to read them.
type table struct {
	name string
	// parent is the column that ties a row to the owner. parents is the query for its values, in which ?1 is the owner.
	parent, parents string
	// key orders the rows of one parent, as an index does. It is empty where there is only one.
	key []string
	// exported rows describe objects that the new database writes anew, and are not copied.
	exported bool
}

func owned(name string, key ...string) table {
	return table{name: name, parent: "owner", parents: "SELECT ?1", key: key}
}

func ofDrives(name string, key ...string) table {
	return table{name: name, parent: "drive_id", parents: "SELECT id FROM drive WHERE owner = ?1", key: key}
}

func ofCanvases(name string, key ...string) table {
	return table{name: name, parent: "canvas_id", parents: "SELECT id FROM canvas WHERE owner = ?1", key: key}
}

func ofPlans(name string, key ...string) table {
	return table{name: name, parent: "sid", parents: "SELECT sid FROM task_session WHERE owner = ?1", key: key}
}

// tables has each table after those that it depends on. Rows are copied in this order, and deleted in the reverse, so
// that a cleanup which meets a part of them finds nothing wrong.
func tables() []table {
	segments := ofDrives("drive_segment", "chain", "n")
	segments.exported = true
	list := []table{
		owned("idempotency", "key"),
		owned("sessions", "session_key"), owned("events", "session_key", "seq"), owned("undo_moves", "session_key", "id"),
		owned("history_source", "session_key", "source"), owned("directories", "path"),

		owned("drive_pack", "state", "id"), owned("drive_block", "hash"), owned("drive_list", "hash"),
		{name: "drive_list_blocks", parent: "hash", parents: "SELECT hash FROM drive_list WHERE owner = ?1"},
		owned("drive", "name"), segments, ofDrives("drive_commit", "stamp"), ofDrives("drive_item", "seq"), ofDrives("drive_version", "seq"),
		ofDrives("drive_device", "id"), ofDrives("drive_measure"), ofDrives("drive_purged", "id"),
		owned("drive_scrub", "drive_id"), owned("drive_doubt", "kind"), owned("drive_recount_run"), owned("drive_recount", "hash"),

		owned("canvas", "id"), ofCanvases("layer", "id"), ofCanvases("drawing_tile", "z", "x", "y", "coalesce(layer_id, '')"),
		owned("task_session", "sid"), ofPlans("task", "created_seq"), ofPlans("task_event", "seq"),
	}
	for _, kind := range []string{"task", "flow", "step", "map"} {
		list = append(list, owned("cb_"+kind+"_runs", "started_at", "id"), owned("cb_"+kind+"_runs_archive", "rowid"))
	}
	return append(list, alerting()...)
}

// alerting are the tables whose old copy would set off alerts. Their rows are few, and go in the batch that ends the move.
func alerting() []table {
	return []table{owned("run_expectation", "name"), owned("alert", "source", "name")}
}

// rows is the condition that a row is an owner's.
func (t table) rows(owner string) database.Statement {
	return database.Stmt(t.parent+" IN ("+t.parents+")", owner)
}

// order is the columns that tell the rows apart, in the order of an index.
func (t table) order() []string { return append([]string{t.parent}, t.key...) }
