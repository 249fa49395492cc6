package reliability

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/faultproxy"
	"tidemark/shared/database"
	"tidemark/shared/objects"
)

// Everything above the data layer leans on this: a batch that reports success
// was applied once, and one that reports a plain failure was not applied.
func TestTheDatabaseTellsTheTruthAboutEachFault(t *testing.T) {
	server := testkit.Sqld(t)
	proxy := faultproxy.Start(t, server.Addr, 1)
	direct, db := testkit.LibSQL(t, server.URL()), testkit.LibSQL(t, proxy.URL)
	testkit.Exec(t, direct, "CREATE TABLE t (v)")
	for _, fault := range faultproxy.All() {
		for round := range 8 {
			value := fmt.Sprintf("%s %d %0500d", fault, round, 0)
			proxy.BreakNext(fault)
			results, err := db.Batch(t.Context(), database.Stmt("INSERT INTO t VALUES (?) RETURNING v", value))
			switch stored := testkit.Int(t, direct, "SELECT count(*) FROM t WHERE v = ?", value); {
			case err == nil && (stored != 1 || results[0].First().Text(0) != value):
				t.Errorf("%s: success, with %d rows stored and the answer %q", fault, stored, results[0].First().Text(0))
			case err != nil && stored > 0 && !errors.Is(err, database.ErrUncertain), stored > 1:
				t.Errorf("%s: %d rows stored after %v", fault, stored, err)
			case err != nil && fault == faultproxy.TooMany:
				t.Errorf("429 was not retried: %v", err)
			}
			proxy.BreakNext(fault)
			if rows, err := database.Query(t.Context(), db, database.Stmt("SELECT ?", value)); err != nil || rows.First().Text(0) != value {
				t.Errorf("%s: a read gave %q, %v", fault, rows.First().Text(0), err)
			}
		}
	}
}

func TestTheBucketRidesOutEachFault(t *testing.T) {
	server := testkit.S3Server(t)
	proxy := faultproxy.Start(t, server.Addr, 1)
	direct, store := testkit.Bucket(t, server.URL()), testkit.Bucket(t, proxy.URL)
	for _, fault := range faultproxy.All() {
		for round := range 4 {
			key, data := fmt.Sprintf("k%d%0200d", round, 0), []byte("the content of an object")
			proxy.BreakNext(fault)
			if err := store.Put(t.Context(), key, data, ""); err != nil {
				t.Errorf("%s: put: %v", fault, err)
			}
			proxy.BreakNext(fault)
			body, err := store.Get(t.Context(), key, objects.Range{})
			testkit.Check(t, err)
			if got, err := io.ReadAll(body); !errors.Is(err, objects.ErrUnavailable) && !bytes.Equal(got, data) {
				t.Errorf("%s: get: %q, %v", fault, got, err)
			}
			_ = body.Close()
			proxy.BreakNext(fault)
			if page, err := store.List(t.Context(), objects.ListParams{}); err != nil || len(page.Objects) != 1 || page.Objects[0].Key != key {
				t.Errorf("%s: list: %+v, %v", fault, page, err)
			}
			proxy.BreakNext(fault)
			if failures, err := store.Delete(t.Context(), []string{key}); err != nil || len(failures) > 0 {
				t.Errorf("%s: delete: %v, %v", fault, failures, err)
			}
			if _, err := direct.Stat(t.Context(), key); !errors.Is(err, objects.ErrNotFound) {
				t.Fatalf("%s: after the delete: %v", fault, err)
			}
		}
	}
}

func TestAServerThatHangsIsGivenUpOnAndTriedAgain(t *testing.T) {
	t.Parallel()
	t.Run("sqld", func(t *testing.T) {
		t.Parallel()
		proxy := faultproxy.Start(t, testkit.Sqld(t).Addr, 1)
		proxy.BreakNext(faultproxy.Hang)
		if n := testkit.Int(t, testkit.LibSQL(t, proxy.URL), "SELECT 7"); n != 7 {
			t.Errorf("got %d", n)
		}
	})
	t.Run("s3", func(t *testing.T) {
		t.Parallel()
		proxy := faultproxy.Start(t, testkit.S3Server(t).Addr, 1)
		proxy.BreakNext(faultproxy.Hang)
		testkit.Check(t, testkit.Bucket(t, proxy.URL).Put(t.Context(), "k", []byte("x"), ""))
	})
}
