// Package ownerrows says which rows of a database are one owner's, and which objects they name.
package ownerrows

import (
	"tidemark/shared/database"
)

// Table says which rows of a table are an owner's, and in what order to read them.
type Table struct {
	Name string
	// Parent is the column that ties a row to the owner. Parents is the query for its values, in which ?1 is the owner.
	Parent, Parents string
	// Key orders the rows of one parent, as an index does. It is empty where there is only one.
	Key []string
	// Exported rows describe objects that the new database writes anew, and are not copied.
	Exported bool
	// Object is nil unless the rows name objects.
	Object *Object
}

// Object has the SQL expressions for the object that a row names.
type Object struct {
	// Key is NULL in a row that names none.
	Key, Size string
	// Optional is true where the store need not have it: it is still on its way, or of no more use.
	Optional string
}

func owned(name string, key ...string) Table {
	return Table{Name: name, Parent: "owner", Parents: "SELECT ?1", Key: key}
}

func ofDrives(name string, key ...string) Table {
	return Table{Name: name, Parent: "drive_id", Parents: "SELECT id FROM drive WHERE owner = ?1", Key: key}
}

func ofCanvases(name string, key ...string) Table {
	return Table{Name: name, Parent: "canvas_id", Parents: "SELECT id FROM canvas WHERE owner = ?1", Key: key}
}

func ofPlans(name string, key ...string) Table {
	return Table{Name: name, Parent: "sid", Parents: "SELECT sid FROM task_session WHERE owner = ?1", Key: key}
}

// Tables has each table after those that it depends on. Rows are copied in this order, and deleted in the reverse, so
// that a cleanup which meets a part of them finds nothing wrong.
func Tables() []Table {
	segments := ofDrives("drive_segment", "chain", "n")
	segments.Exported, segments.Object = true, &Object{Key: "key", Size: "size", Optional: "1"}
	packs := owned("drive_pack", "state", "id")
	packs.Object = &Object{Key: "'packs/' || id || '.zip'", Size: "size", Optional: "(state <> 'live' OR live_bytes = 0)"}
	canvases := owned("canvas", "id")
	canvases.Object = &Object{Key: "ogp_image_key", Size: "ogp_image_size", Optional: "0"}
	tiles := ofCanvases("drawing_tile", "z", "x", "y", "coalesce(layer_id, '')")
	tiles.Object = &Object{Key: "r2_key", Size: "size", Optional: "0"}
	list := []Table{
		owned("idempotency", "key"),
		owned("sessions", "session_key"), owned("events", "session_key", "seq"), owned("undo_moves", "session_key", "id"),
		owned("history_source", "session_key", "source"), owned("directories", "path"),

		packs, owned("drive_block", "hash"), owned("drive_list", "hash"),
		{Name: "drive_list_blocks", Parent: "hash", Parents: "SELECT hash FROM drive_list WHERE owner = ?1"},
		owned("drive", "name"), segments, ofDrives("drive_commit", "stamp"), ofDrives("drive_item", "seq"), ofDrives("drive_version", "seq"),
		ofDrives("drive_device", "id"), ofDrives("drive_measure"), ofDrives("drive_purged", "id"),
		owned("drive_scrub", "drive_id"), owned("drive_doubt", "kind"), owned("drive_recount_run"), owned("drive_recount", "hash"),

		canvases, ofCanvases("layer", "id"), tiles,
		owned("task_session", "sid"), ofPlans("task", "created_seq"), ofPlans("task_event", "seq"),
	}
	for _, kind := range []string{"task", "flow", "step", "map"} {
		list = append(list, owned("cb_"+kind+"_runs", "started_at", "id"), owned("cb_"+kind+"_runs_archive", "rowid"))
	}
	return append(list, Alerting()...)
}

// Alerting are the tables whose old copy would set off alerts. Their rows are few, and go in the batch that ends the move.
func Alerting() []Table {
	return []Table{owned("run_expectation", "name"), owned("alert", "source", "name")}
}

// Rows is the condition that a row is an owner's.
func (t Table) Rows(owner string) database.Statement {
	return database.Stmt(t.Parent+" IN ("+t.Parents+")", owner)
}

// Order is the columns that tell the rows apart, in the order of an index.
func (t Table) Order() []string { return append([]string{t.Parent}, t.Key...) }
