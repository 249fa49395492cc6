package doctor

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
	"time"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/internal/trial"
	"tidemark/shared/api"
	"tidemark/shared/canvas"
	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
	"tidemark/shared/client"
	"tidemark/shared/drive"
	"tidemark/shared/history"
	"tidemark/shared/objects"
	"tidemark/shared/runs"
	"tidemark/shared/tasks"
)

func failures(findings []Finding) map[string]string {
	failed := map[string]string{}
	for _, finding := range findings {
		if !finding.OK {
			failed[finding.Name] = finding.Detail
		}
	}
	return failed
}

// snapshot lists every object, and every row but the idempotency keys, the counters of ids and the last uses of tokens.
func snapshot(t *testing.T, s *apptest.Server) (all []string) {
	t.Helper()
	testkit.Exec(t, s.DB, "UPDATE token SET last_used_at = NULL")
	for _, table := range testkit.Exec(t, s.DB, "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT IN ('idempotency', 'sqlite_sequence')") {
		for _, row := range testkit.Exec(t, s.DB, "SELECT * FROM "+table.Text(0)) {
			all = append(all, fmt.Sprint(table.Text(0), row))
		}
	}
	for _, object := range testkit.Must(s.Objects.List(t.Context(), objects.ListParams{})).Objects {
		all = append(all, object.Key)
	}
	slices.Sort(all)
	return all
}

// use gives the owner data in every domain, under a name.
func use(t *testing.T, s *apptest.Server, name string) {
	ctx, c := t.Context(), s.Client
	testkit.Must(c.RecordHistory(ctx, history.RecordRequest{Session: name, Paths: []string{"/" + name, "/" + name + "/below"}}))
	testkit.Must(c.GoBack(ctx, history.BackRequest{Session: name}))
	testkit.Must(c.StartTaskSession(ctx, tasks.Target{Dir: "/" + name}))
	testkit.Must(c.StartRun(ctx, runs.StartRequest{Name: name}))
	testkit.Must(c.PutTile(ctx, testkit.Must(c.CreateCanvas(ctx, name)).ID, canvas.TileAddress{}, []byte(tile)))
	u := testkit.NewUser(t, "TIDEMARK_URL="+s.URL, "TIDEMARK_TOKEN="+s.Token)
	testkit.Check(t, os.WriteFile(filepath.Join(u.Dir, "file"), []byte(name), 0o600))
	u.Run("sync", ".", "--drive", name)
}

type transport func(*http.Request) (*http.Response, error)

func (f transport) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

// through returns a client that does not retry, and has each request sent by send.
func through(s *apptest.Server, send transport) *client.Client {
	return testkit.Must(client.New(client.Config{URL: s.URL, Token: s.Token, Transport: send, Backoff: func(int) (time.Duration, bool) { return 0, false }}))
}

func isRemoval(r *http.Request) bool { return strings.HasPrefix(r.URL.Path, "/v1/doctor/") }

func TestATrialLeavesEverythingAsItWas(t *testing.T) {
	apptest.Each(t, func(t *testing.T, s *apptest.Server) {
		old := trial.NewName(time.Now().Add(-time.Hour))
		for _, name := range []string{"notes", "tidemark-doctor-0", old + "0", old[:trial.Length-1] + "G"} {
			use(t, s, name)
		}
		testkit.Must(s.Client.CreateCanvas(t.Context(), ""))
		before := snapshot(t, s)
		testkit.Equal(t, "failures", failures(Run(t.Context(), s.Client)), map[string]string{})
		testkit.Equal(t, "the stores", snapshot(t, s), before)
	})
}

// Each request in turn is applied, and then loses its answer or is followed by an interrupt.
func TestATrialThatBreaksAnywhereFailsAndLeavesNothing(t *testing.T) {
	s := apptest.Start(t)
	use(t, s, "notes")
	before := snapshot(t, s)
	for _, interrupt := range []bool{false, true} {
		for at, struck := 1, true; struck; at++ {
			ctx, cancel := context.WithCancel(t.Context())
			sent := 0
			struck = false
			findings := Run(ctx, through(s, func(r *http.Request) (*http.Response, error) {
				resp, err := http.DefaultTransport.RoundTrip(r)
				// Only cleanup can find a pack whose id was lost, and the dry run is the last request.
				if isRemoval(r) || r.URL.Path == catalog.PackSign.Path || r.URL.Path == catalog.CleanupRun.Path || err != nil {
					return resp, err
				}
				sent++
				if sent != at {
					return resp, nil
				}
				struck = true
				if interrupt {
					cancel()
					return resp, nil
				}
				return nil, errors.Join(errors.New("lost"), resp.Body.Close())
			}))
			cancel()
			what := fmt.Sprintf("after request %d, interrupt %t", at, interrupt)
			testkit.Equal(t, "failed "+what, len(failures(findings)) > 0, struck)
			testkit.Equal(t, "the stores "+what, snapshot(t, s), before)
		}
	}
}

// abandon runs a trial whose last removals never arrive, and returns its name.
func abandon(t *testing.T, s *apptest.Server) (name string) {
	wrote := false
	failed := failures(Run(t.Context(), through(s, func(r *http.Request) (*http.Response, error) {
		wrote = wrote || r.URL.Path == catalog.HistoryRecord.Path
		if wrote && isRemoval(r) {
			return nil, errors.New("lost")
		}
		return http.DefaultTransport.RoundTrip(r)
	})))
	name = testkit.Exec(t, s.DB, "SELECT name FROM drive").First().Text(0)
	if len(failed) != 1 || !strings.Contains(failed["removal"], "What is left is named "+name) {
		t.Fatalf("the failures are %q", failed)
	}
	return name
}

func remove(t *testing.T, c *client.Client, req api.TrialRemoval) api.TrialRemoved {
	testkit.Must(c.RemoveTrialRows(t.Context(), req))
	return testkit.Must(c.RemoveTrialObjects(t.Context(), req))
}

func TestAnotherTrialIsRemovedOnlyByItsOwnerAndOnceAbandoned(t *testing.T) {
	s := apptest.Start(t)
	stranger := s.ClientWith(s.NewToken(api.Principal{Owner: "stranger", Admin: true}))
	clean := snapshot(t, s)
	name := abandon(t, s)
	pending := testkit.Must(s.Client.SignPack(t.Context(), drive.PackRequest{Size: 1, MD5: make([]byte, 16)}))
	left := snapshot(t, s)

	s.Clock.Advance(trial.Life - time.Minute)
	remove(t, s.Client, api.TrialRemoval{Name: trial.NewName(s.Clock.Now())})
	testkit.Equal(t, "while it may be running", snapshot(t, s), left)
	s.Clock.Advance(5 * time.Minute)
	remove(t, stranger, api.TrialRemoval{Name: name, Pack: pending.ID})
	testkit.Equal(t, "after a stranger's removal", snapshot(t, s), left)
	remove(t, s.Client, api.TrialRemoval{Name: trial.NewName(s.Clock.Now()), Pack: pending.ID})
	testkit.Equal(t, "once it is abandoned", snapshot(t, s), clean)
}

func TestARemovalSparesWhatIsInUse(t *testing.T) {
	s := apptest.Start(t)
	ctx, name := t.Context(), abandon(t, s)
	for _, wrong := range []string{"", "notes", name + "0", "tidemark-doctor-*"} {
		if _, err := s.Client.RemoveTrialObjects(ctx, api.TrialRemoval{Name: wrong}); !api.HasCode(err, api.CodeInvalid) {
			t.Errorf("%q: got %v", wrong, err)
		}
	}
	u := testkit.NewUser(t, "TIDEMARK_URL="+s.URL, "TIDEMARK_TOKEN="+s.Token)
	testkit.Check(t, os.WriteFile(filepath.Join(u.Dir, "mine"), []byte("mine"), 0o600))
	u.Run("sync", ".", "--drive", name)
	testkit.Must(s.Client.SetGoal(ctx, tasks.SetGoalRequest{Target: tasks.Target{Dir: "/" + name}, Title: "mine"}))
	testkit.Must(s.Client.CreateLayer(ctx, testkit.Must(s.Client.Canvases(ctx, "")).Canvases[0].ID, "mine"))

	for _, pack := range testkit.Exec(t, s.DB, "SELECT id FROM drive_pack") {
		remove(t, s.Client, api.TrialRemoval{Name: name, Pack: pack.Text(0)})
	}
	for table, want := range map[string]int64{"drive_item": 2, "drive_pack": 2, "task_session": 1, "drawing_tile": 1} {
		testkit.Equal(t, table, testkit.Int(t, s.DB, "SELECT count(*) FROM "+table), want)
	}
	u.Run("check", "--read-data")
}

func TestADriveThatCleanupHasReachedIsLeftToIt(t *testing.T) {
	clean := func(t *testing.T, s *apptest.Server) {
		result := testkit.Must(s.Client.RunCleanup(t.Context(), cleanup.Request{Keep: cleanup.Keep{"dead-packs": 0}}))
		testkit.Equal(t, "errors of cleanup", len(result.Errors), 0)
	}
	for how, reach := range map[string]func(*testing.T, *apptest.Server){
		"exported": clean,
		"running": func(t *testing.T, s *apptest.Server) {
			testkit.Exec(t, s.DB, "INSERT INTO cleanup_lock VALUES (1, '2000-01-01T00:00:00.000Z', 'another')")
		},
	} {
		t.Run(how, func(t *testing.T) {
			s := apptest.Start(t)
			name := abandon(t, s)
			reach(t, s)
			testkit.Equal(t, "deferred", remove(t, s.Client, api.TrialRemoval{Name: name}).Deferred, true)
			testkit.Equal(t, "drives listed", len(testkit.Must(s.Client.Drives(t.Context())).Drives), 0)
			clean(t, s)
			testkit.Equal(t, "packs", len(testkit.Must(s.Objects.List(t.Context(), objects.ListParams{Prefix: "packs/"})).Objects), 0)
			testkit.Equal(t, "damaged", testkit.Must(s.Client.Drives(t.Context())).Damaged, false)
		})
	}
}

func TestAClockThatIsOffIsNamed(t *testing.T) {
	s := apptest.Start(t)
	s.Clock.Advance(time.Hour)
	if got := failures(Run(t.Context(), s.Client))["clock"]; !strings.Contains(got, "the object store's clock is 1h0m0s behind the server's") {
		t.Errorf("got %q", got)
	}
	for ahead, want := range map[time.Duration]string{maxSkew: "", -maxSkew: "", maxSkew + 1: "2m0s ahead of this machine's", -time.Hour: "1h0m0s behind this machine's"} {
		_, err := (&subject{serverAhead: ahead}).compareClocks(t.Context())
		if (err == nil) != (want == "") || !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s ahead: got %v", ahead, err)
		}
	}
}
