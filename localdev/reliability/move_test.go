package reliability

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/api"
	"tidemark/shared/app"
	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/objects"
	"tidemark/shared/owners"
	"tidemark/wiring/backend"
)

// sharedServer has private data in the deployment's database, and knows nothing of the setting that a mover has.
type sharedServer struct {
	*apptest.Server
	t     *testing.T
	fill  func(string) string
	moves backend.Config
}

func startShared(t *testing.T, env []string) *sharedServer {
	s := &sharedServer{Server: apptest.Start(t, append(slices.Clone(env), "TIDEMARK_OWNER_DATABASES=")...), t: t}
	s.fill = strings.NewReplacer(storePrivateData(t, s.Server)...).Replace
	s.moves = backend.Config{DataDir: s.Dir, Getenv: apptest.Getenv(env), Now: s.Clock.Now}
	testkit.Check(t, playRound(t.Context(), s.ClientOf("neighbour"), "neighbour", 1))
	testkit.Must(s.Client.RunCleanup(t.Context(), cleanup.Request{}))
	return s
}

// mover returns another process's backend, whose calls to the deployment's database go through hooks.
func (s *sharedServer) mover(hooks *testkit.Hooked) *backend.Backend {
	hooks.DB = s.DB
	b := testkit.Must(backend.Wire(s.t.Context(), hooks, s.moves))
	s.t.Cleanup(func() { testkit.Check(s.t, b.Owners.Close()) })
	return b
}

func (s *sharedServer) move(ctx context.Context, hooks *testkit.Hooked) error {
	_, err := s.mover(hooks).MoveOwner(ctx, "tester", app.MoveOptions{})
	return err
}

// answers returns what each route that only reads says to the owner.
func (s *sharedServer) answers() (answers []string) {
	reading := []catalog.Route{catalog.DriveFind, catalog.DriveDelta, catalog.DriveVersions, catalog.DriveChildren, catalog.DriveBlocks}
	for _, p := range probes() {
		if p.route.Method == http.MethodGet && !p.blank || slices.Contains(reading, p.route) {
			reply := s.Do(p.route.Method, s.fill(p.route.Path+"?"+p.query), s.fill(p.body))
			answers = append(answers, fmt.Sprint(p.route.ID, " ", reply.Status, " ", reply.Body))
		}
	}
	return answers
}

// requireMoved checks that the deployment's database and objects have nothing of the owner, and still the neighbour's.
func (s *sharedServer) requireMoved() {
	s.t.Helper()
	ctx := s.t.Context()
	testkit.Equal(s.t, "who has shared rows", [2]int64{
		testkit.Int(s.t, s.DB, "SELECT ?", owners.HasData("tester")), testkit.Int(s.t, s.DB, "SELECT ?", owners.HasData("neighbour")),
	}, [2]int64{0, 1})
	for _, table := range testkit.Exec(s.t, s.DB, "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT GLOB 'owner_*' AND name <> 'token'") {
		rows := testkit.Must(database.Query(ctx, s.DB, database.Stmt("SELECT * FROM "+table.Text(0))))
		if text := fmt.Sprintf("%s", rows); strings.Contains(text, "private") || strings.Contains(text, "tester") {
			s.t.Errorf("the table %s still has %.300s", table.Text(0), text)
		}
	}
	named := testkit.Int(s.t, s.DB, "SELECT (SELECT count(*) FROM drive_pack) + (SELECT count(*) FROM drive_segment) + (SELECT count(*) FROM drawing_tile)")
	page := testkit.Must(s.Objects.List(ctx, objects.ListParams{}))
	shared := slices.DeleteFunc(page.Objects, func(o objects.Info) bool {
		return strings.HasPrefix(o.Key, owners.Folders) || strings.HasPrefix(o.Key, "url-keys/")
	})
	testkit.Equal(s.t, "shared objects", int64(len(shared)), named)
	// The sweeps of both databases must leave all that is in use.
	result := testkit.Must(s.Client.RunCleanup(ctx, cleanup.Request{Keep: cleanup.Keep{"orphans": 0}}))
	testkit.Equal(s.t, "errors of a cleanup", result.Errors, nil)
	for _, owner := range []string{"tester", "neighbour"} {
		testkit.NewUser(s.t, "TIDEMARK_URL="+s.URL, "TIDEMARK_TOKEN="+s.NewToken(api.Principal{Owner: owner})).Run("check", "--read-data")
	}
}

func TestAMoveChangesNoAnswer(t *testing.T) {
	test := func(t *testing.T, env []string) {
		s := startShared(t, env)
		// Values that a careless copy would change, and enough rows for several pages.
		testkit.Exec(t, s.DB, "INSERT INTO directories VALUES ('tester', x'2fff00fe', 'a' || char(0) || 'b', 1, ?)", s.Clock.Now().UnixMilli())
		testkit.Exec(t, s.DB, "UPDATE canvas SET share_lat = 0.1 + 0.2, share_lng = 1e-300, share_zoom = 3 WHERE owner = 'tester'")
		testkit.Exec(t, s.DB, `WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 2500)
			INSERT INTO drive_commit SELECT id, 'stamp' || i, ? FROM drive, n WHERE owner = 'tester'`, s.Clock.Now().UnixNano())
		exact := func(db database.DB) []database.Rows {
			return testkit.Must(db.Read(t.Context(), database.Stmt("SELECT path, hex(folded) FROM directories WHERE owner = 'tester' ORDER BY path"),
				database.Stmt("SELECT * FROM canvas WHERE owner = 'tester'"), database.Stmt("SELECT count(*) FROM drive_commit WHERE stamp GLOB 'stamp*'")))
		}
		first := field(t, s.Server, s.Token, "POST", "/v1/runs", `{"kind":"task","name":"expired"}`, "id")
		testkit.Exec(t, s.DB, "DELETE FROM cb_task_runs WHERE name = 'expired'")
		before, rows, stored := s.answers(), exact(s.DB), testkit.Must(s.Cleanup.StoredBytes(t.Context()))

		testkit.Check(t, s.move(t.Context(), &testkit.Hooked{}))
		testkit.Equal(t, "answers", s.answers(), before)
		testkit.Equal(t, "rows", exact(testkit.OwnersDB(s.Backend.DB, "tester")), rows)
		s.requireMoved()
		testkit.Equal(t, "answers after a cleanup", s.answers(), before)
		testkit.Equal(t, "stored bytes", testkit.Must(s.Cleanup.StoredBytes(t.Context())), stored)
		if next := field(t, s.Server, s.Token, "POST", "/v1/runs", `{"kind":"task","name":"next"}`, "id"); next <= first {
			t.Errorf("the id %s was given after %s", next, first)
		}
	}
	testkit.EachOwnerHost(t, test)
	t.Run("turso", func(t *testing.T) { test(t, testkit.TursoEnv(t)) })
}

// One move is stopped at its first call to the deployment's database, the next at a later one, and so on. It then
// makes no further call, as if it were killed, and the owner writes between any two.
func TestAMoveCanBeKilledAnywhereAndRepeated(t *testing.T) {
	s := startShared(t, []string{testkit.OwnerFiles})
	killed, seen := errors.New("killed"), map[string]bool{}
	for limit, done := 1, false; !done; {
		calls := 0
		hooks := &testkit.Hooked{Before: func(testkit.Call) error {
			calls++
			if calls > limit {
				return killed
			}
			return nil
		}}
		b := s.mover(hooks)
		calls = 0
		before := s.answers()
		_, err := b.MoveOwner(t.Context(), "tester", app.MoveOptions{})
		if done = err == nil; !done && !errors.Is(err, killed) {
			t.Fatal(err)
		}
		state := testkit.Exec(t, s.DB, "SELECT state || ' ' || (frozen_until > 0) || leftovers FROM owner_database WHERE owner = 'tester'").First().Text(0)
		// The part after the map has changed is short, and is tried from its start.
		if limit += 1 + limit/8; state == "own 01" && !seen[state] {
			limit = 1
		}
		seen[state] = true
		testkit.Equal(t, "answers after "+state, s.answers(), before)
		testkit.Exec(t, s.DB, "UPDATE owner_database SET frozen_until = 0") // as the time does
		field(t, s.Server, s.Token, "POST", "/v1/canvases", fmt.Sprintf(`{"name":"private %d"}`, limit), "id")
	}
	testkit.Equal(t, "states", seen, map[string]bool{"": true, "shared 00": true, "shared 10": true, "own 01": true, "own 00": true})
	s.requireMoved()
}

func TestAMoveThatStallsUntilWritesGoOnGivesUp(t *testing.T) {
	s := startShared(t, []string{testkit.OwnerFiles})
	var late string
	err := s.move(t.Context(), &testkit.Hooked{Before: func(call testkit.Call) error {
		if late == "" && strings.Contains(fmt.Sprint(call.Statements), "sqlite_sequence") {
			testkit.Exec(t, s.DB, "UPDATE owner_database SET frozen_until = unixepoch() - 1")
			late = field(t, s.Server, s.Token, "POST", "/v1/canvases", "{}", "id")
		}
		return nil
	}})
	if err == nil || !strings.Contains(err.Error(), "stalled") {
		t.Fatalf("got %v", err)
	}
	testkit.Check(t, s.move(t.Context(), &testkit.Hooked{}))
	field(t, s.Server, s.Token, "GET", "/v1/canvases/"+late, "", "id")
}

func TestAPurgeIsNoSuccessUntilAMoveHasLeftNoCopy(t *testing.T) {
	s := startShared(t, []string{testkit.OwnerFiles})
	killed := errors.New("killed")
	err := s.move(t.Context(), &testkit.Hooked{Before: func(call testkit.Call) error {
		if strings.Contains(fmt.Sprint(call.Statements), "sqlite_sequence") {
			return killed
		}
		return nil
	}})
	if !errors.Is(err, killed) {
		t.Fatalf("got %v", err)
	}
	device := testkit.NewUser(t, "TIDEMARK_URL="+s.URL, "TIDEMARK_TOKEN="+s.Token)
	copies := testkit.Must(s.Objects.List(t.Context(), objects.ListParams{Prefix: owners.Folder("tester") + "packs/"})).Objects
	if out := device.Try("purge", "--drive", "d", "private", "--current", "--yes"); out.Code != 1 || !strings.Contains(out.Stderr, "tidemark owner move tester") {
		t.Errorf("got %+v", out)
	}
	testkit.Check(t, s.move(t.Context(), &testkit.Hooked{}))
	if _, err := s.Objects.Stat(t.Context(), copies[0].Key); !errors.Is(err, objects.ErrNotFound) {
		t.Errorf("the copy of the purged pack: %v", err)
	}
	device.Run("purge", "--drive", "d", ".", "--yes")
}

func TestAMoveThatLooksAtTheWrongStoreChangesNothing(t *testing.T) {
	s := startShared(t, []string{testkit.OwnerFiles})
	before, right := s.answers(), s.moves
	wrong := right
	wrong.DataDir, wrong.Getenv = t.TempDir(), apptest.Getenv([]string{testkit.OwnerFiles, "TIDEMARK_DB_URL=file:" + filepath.Join(s.Dir, "tidemark.db")})
	requireRefusal := func() {
		t.Helper()
		s.moves = wrong
		if err := s.move(t.Context(), &testkit.Hooked{}); err == nil || !strings.Contains(err.Error(), "TIDEMARK_BUCKET") {
			t.Fatalf("got %v", err)
		}
		s.moves = right
		testkit.Equal(t, "answers", s.answers(), before)
	}
	requireRefusal()
	killed := errors.New("killed")
	if err := s.move(t.Context(), &testkit.Hooked{Before: func(call testkit.Call) error {
		if strings.Contains(fmt.Sprint(call.Statements), "AND leftovers = 1") {
			return killed
		}
		return nil
	}}); !errors.Is(err, killed) {
		t.Fatalf("got %v", err)
	}
	requireRefusal()
	testkit.Check(t, s.move(t.Context(), &testkit.Hooked{}))
	s.requireMoved()
}

func TestAnOwnerWhoseObjectsAreLostMovesOnRequest(t *testing.T) {
	s := startShared(t, []string{testkit.OwnerFiles})
	tile := testkit.Exec(t, s.DB, "SELECT r2_key FROM drawing_tile JOIN canvas ON id = canvas_id WHERE owner = 'tester'").First().Text(0)
	testkit.Must(s.Objects.Delete(t.Context(), []string{tile}))
	if err := s.move(t.Context(), &testkit.Hooked{}); err == nil || !strings.Contains(err.Error(), "--allow-missing") {
		t.Fatalf("got %v", err)
	}
	moved := testkit.Must(s.mover(&testkit.Hooked{}).MoveOwner(t.Context(), "tester", app.MoveOptions{AllowMissing: true}))
	testkit.Equal(t, "missing", moved.Missing, []string{tile})
}

func TestAMoveNeverEmptiesADatabaseThatWasInUse(t *testing.T) {
	s := startShared(t, []string{testkit.OwnerFiles})
	testkit.Check(t, s.move(t.Context(), &testkit.Hooked{}))
	before := s.answers()
	// A backup of the map from before the move.
	testkit.Exec(t, s.DB, "DELETE FROM owner_database")
	if err := s.move(t.Context(), &testkit.Hooked{}); err == nil || !strings.Contains(err.Error(), "recover --owner tester") {
		t.Fatalf("got %v", err)
	}
	testkit.Must(s.mover(&testkit.Hooked{}).RecoverOwner(t.Context(), s.moves, "tester"))
	testkit.Equal(t, "answers", s.answers(), before)
}

func TestDevicesCarryOnThroughAMove(t *testing.T) {
	testkit.EachOwnerHost(t, func(t *testing.T, env []string) {
		operator := testkit.NewUser(t, append(slices.Clone(env), "TIDEMARK_OWNER_DATABASES=")...)
		_, login := operator.Serve()
		from, to := testkit.NewUser(t, login...), testkit.NewUser(t, login...)
		writeFiles(t, from.Dir, 1)
		from.Run("sync", ".", "--drive", "d")
		to.Run("sync", ".", "--drive", "d")
		testkit.Check(t, os.Remove(filepath.Join(from.Dir, "set1", "file1")))
		from.Run("sync", ".")

		operator.Env = append(operator.Env, env...)
		load(t, clientOf(t, login, patience), func(await func(int)) {
			await(6)
			operator.Run("owner", "move", "tester")
			await(6)
		})
		if out := to.Try("sync", "."); out != (testkit.Output{Stdout: "drive d: 1 deleted here\n"}) {
			t.Errorf("the first sync after the move: %+v", out)
		}
		to.Run("restore", "set1/file1")
		from.Run("sync", ".")
		testkit.Equal(t, "files", len(filesIn(t, from.Dir)), 21)
		from.Run("check", "--read-data")
		if out := operator.Run("owner", "move", "tester") + operator.Run("owner", "list"); !strings.Contains(out, "nothing in the shared one") || strings.Contains(out, "unfinished") {
			t.Errorf("a second move, and the list: %s", out)
		}
	})
}
