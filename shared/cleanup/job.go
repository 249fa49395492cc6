// Package cleanup is the engine that runs every retention job: the lease, the
// deadline, the outbox of objects to delete, and the audit. It knows no domain.
//
// Rows go first and objects after. The batch that deletes rows also queues their
// object keys and adds to the audit, so a crash at any point leaves no row that
// names a missing object and no count that is untrue.
package cleanup

import (
	"context"
	"time"

	"tidemark/shared/database"
)

// Job is one domain's cleanup.
type Job struct {
	Name string

	// Scope tells apart the schedules of jobs that have one name and clean different
	// things, as those of two policy files can. It is empty for most.
	Scope string

	// Next says when the job is due again after a success that began at last. A
	// catalog schedule's Next method fits, and so does [Every].
	Next func(last time.Time) time.Time

	// Retention lists the periods that the job obeys.
	Retention []Retention

	// Run deletes what has expired, through [Pass.Commit], until nothing is left.
	// It passes Commit's errors on, which is how the deadline stops it.
	Run func(context.Context, *Pass) error

	// Preview reports, through [Pass.Count], what Run would tally. It includes
	// [ObjectsDeleted] and [BytesReclaimed] for the objects that Run would queue.
	Preview func(context.Context, *Pass) error

	// Backlog counts the expired rows that are still there. It is asked only when
	// Run stops early, and may be nil.
	Backlog func(context.Context, *Pass) (int64, error)

	// Gauges are stored with every cleanup, whether or not this job ran.
	Gauges []Gauge

	// PerOwner has the job run in each owner's own database too. There Oldest says when it next has work, if
	// nothing is written meanwhile.
	PerOwner bool
	Oldest   []Oldest

	// Target opens the stores of a job that cleans a database other than
	// Tidemark's own. It is called before any job of the run deletes anything.
	Target func(context.Context) (*Target, error)
}

// stateName is the name under which the job's schedule is stored.
func (j Job) stateName() string {
	if j.Scope == "" {
		return j.Name
	}
	return j.Name + "@" + j.Scope
}

// Retention is a period that a job keeps something for, and its name in --keep.
type Retention struct {
	Name    string
	Default Duration
}

// Gauge measures what a job has in store. Its query must read a counter rather
// than scan, as it runs with each of the job's batches.
type Gauge struct {
	Name  string
	Query database.Statement
}

// Names of counters and gauges that the engine itself reads or writes.
const (
	// ObjectsDeleted and BytesReclaimed are tallied when the store confirms.
	ObjectsDeleted = "objects_deleted"
	BytesReclaimed = "storage_reclaimed_bytes"

	// StoredBytes is the gauge whose sum over all jobs makes the storage trend.
	StoredBytes = "stored_bytes"
	// TotalTiles is the gauge behind a record's total_tiles_after.
	TotalTiles = "total_tiles"
)

// Every returns a [Job.Next] for a fixed interval.
func Every(interval time.Duration) func(time.Time) time.Time {
	return func(last time.Time) time.Time { return last.Add(interval) }
}

// Queued returns the condition that a job has queued the object whose key is in a column.
func Queued(job, keyColumn string) database.Statement {
	return database.Stmt("EXISTS (SELECT 1 FROM "+ownTables.outbox+" AS queued WHERE job = ? AND queued.object_key = "+keyColumn+")", job)
}

// Enqueue returns the statement that queues objects for deletion, for a request
// that replaces or removes them. The query yields each key and its size, and
// belongs in the batch that stops naming them.
func Enqueue(job string, query database.Statement) database.Statement {
	return ownTables.enqueue(job, query)
}
