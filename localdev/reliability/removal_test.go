package reliability

import (
	"errors"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/api"
	"tidemark/shared/cleanup"
	"tidemark/shared/client"
	"tidemark/shared/database"
	"tidemark/shared/objects"
	"tidemark/shared/owners"
)

// admin returns a client in another process than the server, whose cache of tokens therefore stays warm.
func (s *sharedServer) admin(hooks *testkit.Hooked) *client.Client {
	return testkit.Must(s.mover(hooks).Client(api.Principal{Owner: owners.Local, Admin: true}))
}

func (s *sharedServer) remove(c *client.Client) (owners.Removal, error) {
	return c.RemoveOwner(s.t.Context(), owners.RemoveRequest{Owner: "tester"}, nil)
}

func (s *sharedServer) requireLockedOut() {
	s.t.Helper()
	for _, answer := range s.answers() {
		if strings.Contains(answer, "private") || strings.HasPrefix(answer, "drive") && !strings.Contains(answer, " 401 ") {
			s.t.Errorf("a removed owner got %.200s", answer)
		}
	}
	testkit.Equal(s.t, "the status of a write", s.Do("POST", "/v1/canvases", `{"name":"private"}`).Status, http.StatusUnauthorized)
}

// requireRemoved checks that no row or object is left of the owner, and that the neighbour has lost nothing.
func (s *sharedServer) requireRemoved() {
	s.t.Helper()
	ctx, admin := s.t.Context(), s.admin(&testkit.Hooked{})
	named := testkit.Int(s.t, s.DB, "SELECT (SELECT count(*) FROM drive_pack) + (SELECT count(*) FROM drive_segment) + (SELECT count(*) FROM drawing_tile)")
	left := slices.DeleteFunc(testkit.Must(s.Objects.List(ctx, objects.ListParams{})).Objects, func(o objects.Info) bool { return strings.HasPrefix(o.Key, "url-keys/") })
	testkit.Equal(s.t, "objects", int64(len(left)), named)
	testkit.Equal(s.t, "files of owners", testkit.Must(filepath.Glob(filepath.Join(s.Dir, "owners", "*"))), nil)
	testkit.Equal(s.t, "owners", testkit.Must(admin.ListOwners(ctx)), []owners.Entry{{Owner: "neighbour", State: owners.Shared}})
	testkit.Equal(s.t, "stored bytes", testkit.Must(s.Cleanup.StoredBytes(ctx)), testkit.Int(s.t, s.DB,
		"SELECT (SELECT total(size) FROM drive_pack WHERE state <> 'pending') + (SELECT total(size) FROM drawing_tile) + (SELECT total(ogp_image_size) FROM canvas)"))

	late := owners.Folder("tester") + "packs/late.zip"
	testkit.Check(s.t, s.Objects.Put(ctx, late, []byte("an upload that was on its way"), ""))
	s.Clock.Advance(25 * time.Hour)
	testkit.Equal(s.t, "errors of a cleanup", testkit.Must(admin.RunCleanup(ctx, cleanup.Request{})).Errors, nil)
	if _, err := s.Objects.Stat(ctx, late); !errors.Is(err, objects.ErrNotFound) {
		s.t.Errorf("the late upload: %v", err)
	}
	// An error in the audit may name the owner.
	for _, table := range testkit.Exec(s.t, s.DB, "SELECT name FROM sqlite_schema WHERE type = 'table' AND name <> 'deletion_record'") {
		rows := testkit.Must(database.Query(ctx, s.DB, database.Stmt("SELECT * FROM "+table.Text(0))))
		if text := fmt.Sprintf("%s", rows); strings.Contains(text, "private") || strings.Contains(text, "tester") {
			s.t.Errorf("the table %s still has %.300s", table.Text(0), text)
		}
	}
	testkit.NewUser(s.t, "TIDEMARK_URL="+s.URL, "TIDEMARK_TOKEN="+s.NewToken(api.Principal{Owner: "neighbour"})).Run("check", "--read-data")
}

func TestARemovalLeavesNothingOfTheOwner(t *testing.T) {
	test := func(t *testing.T, env []string) {
		s := startShared(t, env)
		if len(env) > 0 {
			testkit.Check(t, s.move(t.Context(), &testkit.Hooked{}))
			testkit.Must(s.Client.RunCleanup(t.Context(), cleanup.Request{}))
		}
		admin, before := s.admin(&testkit.Hooked{}), s.answers()
		preview := testkit.Must(admin.RemoveOwner(t.Context(), owners.RemoveRequest{Owner: "tester", DryRun: true}, nil))
		testkit.Equal(t, "answers after a dry run", s.answers(), before)
		removed := testkit.Must(s.remove(admin))
		if had := removed.Had; *had != *preview.Had || min(had.Drives, had.Plans, had.Runs, had.Canvases) == 0 {
			t.Errorf("got %+v after %+v", had, preview.Had)
		}
		s.requireLockedOut()
		s.requireRemoved()
		if _, err := s.remove(admin); !api.HasCode(err, api.CodeNotFound) {
			t.Errorf("got %v", err)
		}
	}
	t.Run("shared", func(t *testing.T) { test(t, nil) })
	testkit.EachOwnerHost(t, test)
	t.Run("turso", func(t *testing.T) { test(t, testkit.TursoEnv(t)) })
}

// The server still has the old owner's database open when the new one comes.
func TestTheNameOfARemovedOwnerStartsAfresh(t *testing.T) {
	test := func(t *testing.T, env []string) {
		s := &sharedServer{Server: apptest.Start(t, env...), t: t}
		old := field(t, s.Server, s.Token, "POST", "/v1/canvases", "{}", "id")
		admin := testkit.Must(s.Backend.Client(api.Principal{Owner: owners.Local, Admin: true}))
		testkit.Must(s.remove(admin))
		if _, err := admin.CreateToken(t.Context(), api.TokenRequest{Owner: "tester"}); !api.HasCode(err, "owner_removed") {
			t.Fatalf("a token while the old one may be cached: %v", err)
		}
		s.Clock.Advance(61 * time.Second)
		token := testkit.Must(admin.CreateToken(t.Context(), api.TokenRequest{Owner: "tester"})).Secret
		testkit.Equal(t, "the old token's status", s.Do("GET", "/v1/canvases/"+old, "").Status, http.StatusUnauthorized)
		testkit.Equal(t, "the old canvas's status", s.Do("GET", "/v1/canvases/"+old, "", "Authorization", "Bearer "+token).Status, http.StatusNotFound)
		field(t, s.Server, token, "POST", "/v1/canvases", "{}", "id")

		s.moves.DataDir, s.moves.Getenv = s.Dir, apptest.Getenv(env)
		stored := testkit.Int(t, testkit.OwnersDB(s.mover(&testkit.Hooked{}).DB, "tester"), "SELECT count(*) FROM canvas")
		testkit.Equal(t, "canvases that another process finds", stored, 1)
	}
	t.Run("shared", func(t *testing.T) { test(t, nil) })
	testkit.EachOwnerHost(t, test)
}

func TestARemovalCanBeKilledAnywhereAndRepeated(t *testing.T) {
	s := startShared(t, []string{testkit.OwnerFiles})
	killed := errors.New("killed")
	// A move that was killed has left a second copy.
	err := s.move(t.Context(), &testkit.Hooked{Before: func(call testkit.Call) error {
		if strings.Contains(fmt.Sprint(call.Statements), "sqlite_sequence") {
			return killed
		}
		return nil
	}})
	if !errors.Is(err, killed) {
		t.Fatalf("got %v", err)
	}
	before, reminded := s.answers(), false
	for limit, done := 1, false; !done; limit += 1 + limit/4 {
		calls := -1000
		admin := s.admin(&testkit.Hooked{Before: func(testkit.Call) error {
			calls++
			if calls > limit {
				return killed
			}
			return nil
		}})
		calls = 0
		_, err := s.remove(admin)
		done = err == nil
		if testkit.Int(t, s.DB, "SELECT count(*) FROM token WHERE owner = 'tester'") > 0 {
			testkit.Equal(t, "answers", s.answers(), before)
			continue
		}
		s.requireLockedOut()
		if !done && !reminded {
			s.Clock.Advance(2 * time.Hour)
			result := testkit.Must(s.Cleanup.Run(t.Context(), cleanup.Request{Jobs: []string{"housekeeping"}}))
			reminded = strings.Contains(fmt.Sprint(result.Errors), "tidemark owner remove tester")
			s.Clock.Advance(-2 * time.Hour)
		}
	}
	testkit.Equal(t, "whether a cleanup spoke of the unfinished removal", reminded, true)
	s.requireRemoved()
}

func TestALongRemovalGoesOnOverSeveralRequests(t *testing.T) {
	s := startShared(t, nil)
	testkit.Exec(t, s.DB, `WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 6500)
		INSERT INTO drive_commit SELECT id, 'stamp' || i, 0 FROM drive, n WHERE owner = 'tester'`)
	hold := testkit.Must(s.Cleanup.Hold(t.Context()))
	admin := s.admin(&testkit.Hooked{Before: func(testkit.Call) error { s.Clock.Advance(time.Second); return nil }})
	var waits []bool
	removed := testkit.Must(admin.RemoveOwner(t.Context(), owners.RemoveRequest{Owner: "tester"}, func(step owners.Removal) {
		waits = append(waits, step.Waiting != "")
		testkit.Check(t, hold.Release(t.Context()))
	}))
	if len(waits) < 3 || !waits[0] || slices.Contains(waits[1:], true) {
		t.Errorf("whether each unfinished request waited: %v", waits)
	}
	testkit.Equal(t, "drives", removed.Had.Drives, 2)
	s.requireRemoved()
}

func TestARemovalThatCouldNotDoItsWorkIsRefused(t *testing.T) {
	s := startShared(t, []string{testkit.OwnerFiles})
	testkit.Check(t, s.move(t.Context(), &testkit.Hooked{}))
	before, right := s.answers(), s.moves
	requireRefusal := func(c *client.Client, owner, hint string) {
		t.Helper()
		if _, err := c.RemoveOwner(t.Context(), owners.RemoveRequest{Owner: owner}, nil); err == nil || !strings.Contains(err.Error(), hint) {
			t.Errorf("got %v, want %q", err, hint)
		}
		testkit.Equal(t, "answers", s.answers(), before)
	}
	requireRefusal(s.Client, "tester", "another owner")
	requireRefusal(s.Client, "local", "cannot be locked out")
	requireRefusal(s.Client, "testr", "no owner")
	s.moves.DataDir, s.moves.Getenv = t.TempDir(), apptest.Getenv([]string{testkit.OwnerFiles, "TIDEMARK_DB_URL=file:" + filepath.Join(right.DataDir, "tidemark.db")})
	requireRefusal(s.admin(&testkit.Hooked{}), "tester", "TIDEMARK_BUCKET")
}

func TestOnlyAFileIsDeletedWithoutTheSettingForItsHost(t *testing.T) {
	testkit.EachOwnerHost(t, func(t *testing.T, env []string) {
		s := startShared(t, env)
		testkit.Check(t, s.move(t.Context(), &testkit.Hooked{}))
		before := s.answers()
		_, err := s.remove(s.ClientWith(s.NewToken(api.Principal{Owner: "neighbour", Admin: true})))
		if slices.Contains(env, testkit.OwnerFiles) {
			testkit.Check(t, err)
			s.requireRemoved()
			return
		}
		if err == nil || !strings.Contains(err.Error(), "TIDEMARK_OWNER_DATABASES") {
			t.Errorf("got %v", err)
		}
		testkit.Equal(t, "answers", s.answers(), before)
	})
}
