package policy

import (
	"context"
	"errors"
	"strings"
	"testing"

	"tidemark/shared/cleanup"
	"tidemark/shared/objects"
	"tidemark/shared/policy/internal/expr"
)

// faulty fails a store's writes while down is set.
type faulty struct {
	objects.Store
	down bool
}

var errDown = errors.New("the store is down")

func (s *faulty) Delete(ctx context.Context, keys []string) ([]objects.Failure, error) {
	if s.down {
		return nil, errDown
	}
	return s.Store.Delete(ctx, keys)
}

func (s *faulty) Put(ctx context.Context, key string, data []byte, contentType string) error {
	if s.down {
		return errDown
	}
	return s.Store.Put(ctx, key, data, contentType)
}

func TestObjectsThatMustStay(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec(`CREATE TABLE t (at, key TEXT COLLATE NOCASE, bytes); CREATE TABLE other (at, key);
			INSERT INTO t VALUES (OLD_, 'up/gone', 10), (OLD_, 'up/twice', 5), (OLD_, 'up/twice', 5), (OLD_, 'up/é&<', NULL), (OLD_, 'up/missing', -1),
				(OLD_, 'up/shared', 1), (NEW_, 'up/shared', 1), (OLD_, 'up/blob', 1), (NEW_, CAST('up/blob' AS BLOB), 1),
				(OLD_, 'up/theirs', 1), (OLD_, 'up/both', 100), (OLD_, NULL, 1), (OLD_, '', 1),
				(OLD_, 'secret', 1), (OLD_, 'UP/case', 1), (OLD_, 'up/../secret', 1), (OLD_, 'up/./shared', 1), (OLD_, 'up//shared', 1), (OLD_, 'up/', 1),
				(OLD_, 'up/' || CAST(X'a9' AS TEXT), 1), (OLD_, 'up/' || CAST(X'e9' AS TEXT), 1), (OLD_, 'up/shared' || char(0) || 'x', 1), (OLD_, 'up/' || char(7), 1);
			INSERT INTO other VALUES (NEW_, 'up/theirs'), (OLD_, 'up/both')`)
		f.put("up/gone", "up/twice", "up/é&<", "up/shared", "up/blob", "up/theirs", "up/both", "secret", "up/unnamed")
		f.use(rule("t", inBucket, `size_column = "bytes"`), rule("other", inBucket))
		f.clean(2, counts{rowsDeleted: 22, cleanup.ObjectsDeleted: 5, cleanup.BytesReclaimed: 15, objectsKept: 10})
		f.expectObjects("secret up/blob up/shared up/theirs up/unnamed")
		f.expect("SELECT count(*) FROM _tidemark_outbox", "0")
	})
}

func TestAReusedKeyIsCheckedAgain(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec("CREATE TABLE t (at, key); INSERT INTO t VALUES (OLD_, 'up/a'), (OLD_, 'up/b')")
		f.put("up/a", "up/b")
		f.use(rule("t", inBucket))
		f.once("DELETE FROM _tidemark_outbox", func() { f.exec("INSERT INTO t VALUES (NEW_, 'up/a')") })
		equal(f.t, "counts", total(f.run(cleanup.Request{}).Record), counts{rowsDeleted: 2, cleanup.ObjectsDeleted: 1})
		f.expectObjects("up/a")
	})
}

func TestQueuedObjectsOutliveAnOutage(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec("CREATE TABLE t (at, key); INSERT INTO t VALUES (OLD_, 'up/a'), (OLD_, 'up/b'), (OLD_, 'up/c')")
		f.put("up/a", "up/b", "up/c")
		store := &faulty{Store: f.bucket, down: true}
		f.bucket = store
		f.use(rule("t", inBucket))
		mentions(f.t, f.try(cleanup.Request{}).Errors, errDown.Error())
		store.down = false

		f.use(rule("t", strings.Replace(inBucket, `"b"`, `"another"`, 1)))
		mentions(f.t, f.try(cleanup.Request{}).Errors, "no longer allows this bucket")
		f.expectObjects("up/a up/b up/c")

		f.exec("INSERT INTO t VALUES (NEW_, 'up/a'), (OLD_, 'up/b')")
		f.use(rule("t", inBucket))
		f.clean(0, counts{rowsDeleted: 1, cleanup.ObjectsDeleted: 2})
		f.expectObjects("up/a")
	})
}

func TestArchiveKeepsEveryValueExactly(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec(`CREATE TABLE t (id INTEGER PRIMARY KEY, at DATETIME, "v""");
			INSERT INTO t VALUES (1, '2020-01-01 10:00', 9223372036854775807), (2, '2020-01-01', 0.1 + 0.2), (3, '2020-01-01', X'bb00'),
				(4, '2020-01-01', 'a,"b"<' || char(10, 0) || 'é'), (5, '2020-01-01', CAST(X'ff' AS TEXT)), (6, '2020-01-01', NULL), (7, '2020-01-01', '');
			CREATE TABLE "../c" (t_id REFERENCES t ON DELETE CASCADE, x); INSERT INTO "../c" VALUES (1, 2.0), (2, -9e999)`)
		f.use(rule("t", `time_format = "iso8601"`, "archive = true"))
		f.clean(4, counts{rowsDeleted: 7, childRowsDeleted: 2, rowsArchived: 9})
		equal(f.t, "archive", f.archived("t/t/"), []string{
			`{"id":1,"at":"2020-01-01 10:00","v\"":9223372036854775807}`,
			`{"id":2,"at":"2020-01-01","v\"":0.30000000000000004}`,
			`{"id":3,"at":"2020-01-01","v\"":{"base64":"uwA="}}`,
			`{"id":4,"at":"2020-01-01","v\"":"a,\"b\"<\n\u0000é"}`,
			`{"id":5,"at":"2020-01-01","v\"":{"text_base64":"/w=="}}`,
			`{"id":6,"at":"2020-01-01","v\"":null}`,
			`{"id":7,"at":"2020-01-01","v\"":""}`,
		})
		equal(f.t, "archive of the child", f.archived("t/%2E%2E%2Fc/"), []string{`{"t_id":1,"x":2.0}`, `{"t_id":2,"x":-9e999}`})
	})
}

func TestNothingGoesThatIsNotInTheArchive(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec(`CREATE TABLE t (id INTEGER PRIMARY KEY, at, v); CREATE TABLE c (t_id REFERENCES t ON DELETE CASCADE, v);
			INSERT INTO t VALUES (1, OLD_, 'first'), (2, OLD_, 'first'); INSERT INTO c VALUES (2, 'first')`)
		store := &faulty{Store: f.archive, down: true}
		f.archive = store
		f.use(rule("t", "archive = true"))
		mentions(f.t, f.try(cleanup.Request{}).Errors, "store the archive")
		f.expect("SELECT count(*) FROM t", "2")
		store.down = false

		f.once(`DELETE FROM "t"`, func() { f.exec("UPDATE t SET v = 'edited' WHERE id = 1") })
		f.run(cleanup.Request{})
		f.expect("SELECT v FROM t", "edited")

		f.once(`DELETE FROM "t"`, func() { f.exec("INSERT INTO c VALUES (1, 'late')") })
		equal(f.t, "counts", total(f.run(cleanup.Request{}).Record), counts{rowsDeleted: 1, childRowsDeleted: 1, rowsArchived: 2})
		mentions(f.t, f.archived(""), `"edited"`, `"late"`)
	})
}

func TestLargeRowsAreArchivedAFewAtATime(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec("CREATE TABLE t (at, body);" + series("12") + "INSERT INTO t SELECT OLD_, zeroblob(300000) FROM n")
		f.use(rule("t", "archive = true"))
		f.clean(0, counts{rowsDeleted: 12, rowsArchived: 12})
		equal(f.t, "lines", len(f.archived("")), 12)
		if n := len(f.keys(f.archive, "")); n < 3 {
			f.t.Errorf("%d archives hold 7 MB of snapshots", n)
		}
	})
}

func TestAWideTableIsArchived(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec("CREATE TABLE t (at, " + strings.Join(expr.Numbered(300), ", ") + "); INSERT INTO t (at, k300) VALUES (OLD_, 'last')")
		f.use(rule("t", "archive = true"))
		f.clean(0, counts{rowsDeleted: 1, rowsArchived: 1})
		mentions(f.t, f.archived(""), `"k299":null,"k300":"last"}`)
	})
}
