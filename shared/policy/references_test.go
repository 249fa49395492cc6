package policy

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/shared/cleanup"
	"tidemark/shared/objects"
)

func TestObjectsInEverySpelling(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec(`CREATE TABLE t (at, key, bytes DEFAULT 1); INSERT INTO t (at, key) VALUES (OLD_, 'up/plain'), (OLD_, 's3://b/up/s3'), (OLD_, '/up/slash'),
			(OLD_, 'https://b.s3.eu-west-1.amazonaws.com/up/a%20b?X-Amz-Signature=1'), (OLD_, 'https://s3.amazonaws.com/b/up/c+d'), (OLD_, 'https://s3.amazonaws.com/b/up/e%20f'),
			(OLD_, 'https://cdn.example.com/up/cdn'), (OLD_, 'up/query?v=2'), (OLD_, 'up/twice'), (OLD_, 's3://b/up/twice'),
			(OLD_, 's3://other/up/theirs'), (OLD_, 'https://b.s3.amazonaws.com/up/%2E%2E/secret'), (OLD_, 'https://user:pw@elsewhere.example/up/unknown?sig=1')`)
		f.put("up/plain", "up/s3", "up/slash", "up/a b", "up/c d", "up/e%20f", "up/cdn", "up/query", "up/twice", "up/theirs", "up/unknown", "secret")
		policy := rule("t", inBucket, `size_column = "bytes"`, `base_url = "https://cdn.example.com"`)
		f.use(policy)
		result := f.clean(3, counts{rowsDeleted: 12, cleanup.ObjectsDeleted: 9, cleanup.BytesReclaimed: 9, objectsKept: 2, unknownURLsKept: 1})
		mentions(f.t, result.Warnings, `may or may not lead to the bucket ("https://elsewhere.example/up/unknown")`, `"s3://other/up/theirs"`)
		f.expectObjects("secret up/theirs up/unknown")
		f.use(policy + `other_urls = "delete_row"`)
		mentions(f.t, f.clean(0, counts{rowsDeleted: 1, objectsKept: 1}).Warnings, "some objects outlive their rows")
	})
}

func TestKeysRelativeToABase(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec(`CREATE TABLE t (id INTEGER PRIMARY KEY, at); CREATE TABLE c (t_id REFERENCES t ON DELETE CASCADE, key); INSERT INTO t VALUES (1, OLD_), (2, NEW_), (3, OLD_);
			INSERT INTO c VALUES (1, 'a'), (1, 'up/whole'), (1, 'shared'), (2, 'shared'), (1, '../secret'), (3, 'held'), (3, 'https://elsewhere.example/x')`)
		f.put("up/a", "up/whole", "up/shared", "up/held", "secret")
		f.use(rule("t", `bucket = "b"`, `prefix = "up/"`, `children = [{ table = "c", foreign_key = "t_id", object_column = "key", key_base = "up/" }]`))
		f.clean(0, counts{rowsDeleted: 1, childRowsDeleted: 4, cleanup.ObjectsDeleted: 2, objectsKept: 1, unknownURLsKept: 1})
		f.expectObjects("secret up/held up/shared")
	})
}

func TestAnObjectStaysWhileAnySpellingNamesIt(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec("CREATE TABLE t (at, key); CREATE TABLE other (at, key)")
		var want []string
		for i, live := range []string{
			"s3://b/up/@ x", "https://b.s3.amazonaws.com/up/@%20x?sig=1", "https://s3.amazonaws.com/b/up/@+x", "/up/@ x", "up//@ x", "up/@%20x", "@ x", "https://unknown.example/v1/up/@%20x",
		} {
			key := fmt.Sprintf("up/%d x", i)
			f.exec(fmt.Sprintf("INSERT INTO t VALUES (OLD_, '%s'); INSERT INTO other VALUES (NEW_, '%s')", key, strings.Replace(live, "@", fmt.Sprint(i), 1)))
			want = append(want, key)
		}
		f.exec("INSERT INTO t VALUES (OLD_, 's3://b/up/plain'), (NEW_, 'up/plain'), (OLD_, 'up/gone'); INSERT INTO other VALUES (NEW_, 's3://other/up/gone')")
		f.put(append(want, "up/plain", "up/gone")...)
		f.use(rule("t", inBucket), rule("other", inBucket))
		mentions(f.t, f.clean(0, counts{rowsDeleted: 10, cleanup.ObjectsDeleted: 1}).Warnings, "kept 2 objects")
		f.expectObjects(strings.Join(want, " ") + " up/plain")
	})
}

func TestARowWhoseURLChangesBeforeItsBatchWaits(t *testing.T) {
	f := local(t)
	f.exec("CREATE TABLE t (at, key); INSERT INTO t VALUES (OLD_, 's3://b/up/a')")
	f.put("up/a", "up/b")
	f.use(rule("t", inBucket))
	f.once(`DELETE FROM "t"`, func() { f.exec("UPDATE t SET key = 's3://b/up/b'") })
	equal(t, "counts", total(f.run(cleanup.Request{}).Record), counts{})
	f.clean(0, counts{rowsDeleted: 1, cleanup.ObjectsDeleted: 1})
	f.expectObjects("up/a")
}

func TestObjectsThatAreNotThereDrawAWarning(t *testing.T) {
	f := local(t)
	f.exec("CREATE TABLE t (at, key); INSERT INTO t VALUES (OLD_, 'up/a')")
	f.put("media/up/a")
	f.use(rule("t", inBucket))
	mentions(t, f.run(cleanup.Request{DryRun: true}).Warnings, "the bucket has none of a sample")
	f.put("up/a")
	silentOn(t, f.run(cleanup.Request{}).Warnings, "sample")
}

// unlistable is a store whose credentials may at most delete.
type unlistable struct{ *faulty }

func (unlistable) List(context.Context, objects.ListParams) (objects.Page, error) {
	return objects.Page{}, objects.ErrDenied
}

func TestCredentialsThatCanOnlyDelete(t *testing.T) {
	f := local(t)
	f.exec("CREATE TABLE t (at, key); INSERT INTO t VALUES (OLD_, 'up/a'), (OLD_, 's3://b/up/b')")
	f.put("up/a", "up/b")
	store := &faulty{Store: f.bucket, down: true}
	f.bucket = unlistable{store}
	f.use(rule("t", inBucket))
	mentions(t, f.try(cleanup.Request{}).Errors, "neither list nor delete")
	store.down = false
	f.clean(0, counts{rowsDeleted: 2, cleanup.ObjectsDeleted: 2})
	f.exec("INSERT INTO t VALUES (OLD_, 'up/a%20b')")
	mentions(t, f.try(cleanup.Request{}).Errors, "only s3:ListBucket tells which exists")
	equal(t, "rows", testkit.Int(t, f.db, "SELECT count(*) FROM t"), 1)
}

func TestARowTooLargeForAServerIsSkipped(t *testing.T) {
	t.Parallel()
	url := testkit.Sqld(t).URL()
	f := newFixture(t, testkit.LibSQL(t, url))
	f.location = url
	f.exec(`CREATE TABLE t (id INTEGER PRIMARY KEY, at, body); CREATE TABLE c (t_id REFERENCES t ON DELETE CASCADE, body);
		INSERT INTO t VALUES (1, OLD_, 'a'), (2, OLD_, zeroblob(3000000)), (3, OLD_, zeroblob(2300000)), (4, OLD_, 'd'), (5, OLD_, 'e');
		INSERT INTO c VALUES (4, zeroblob(1500000)), (4, zeroblob(1500000)), (5, 'small')`)
	f.use(rule("t", "archive = true"))
	result := f.clean(0, counts{rowsDeleted: 3, childRowsDeleted: 1, rowsArchived: 4, oversizedKept: 2})
	mentions(t, result.Warnings, "too large to archive through a libSQL server (id = 2; id = 4)")
	f.expect("SELECT id FROM t", "2 4")
}

func TestADefaultObjectOutlivesItsLastRow(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec(`CREATE TABLE t (id INTEGER PRIMARY KEY, at, key DEFAULT 'up/it''s default');
			INSERT INTO t (at) VALUES (OLD_); INSERT INTO t (at, key) VALUES (OLD_, 'up/own'), (OLD_, 's3://b/up/placeholder')`)
		f.put("up/it's default", "up/own", "up/placeholder")
		f.use(rule("t", inBucket, `keep_objects = ["up/placeholder"]`))
		f.clean(0, counts{rowsDeleted: 3, cleanup.ObjectsDeleted: 1})
		f.expectObjects("up/it's default up/placeholder")
	})
}
