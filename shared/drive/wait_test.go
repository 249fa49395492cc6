package drive_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-lambda-go/events"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/api"
	"tidemark/shared/app"
	"tidemark/shared/client"
	"tidemark/shared/drive"
)

// never is a recheck so slow that only a commit in the same process ends a wait.
const never = time.Hour

// waitServer is a second server on the database of an apptest.Server, as another process would be.
type waitServer struct {
	*httptest.Server
	// reads gets the first statement of each read of a drive, once its answer is known. The server
	// then stays in that read until resume receives.
	reads    chan string
	resume   chan struct{}
	draining chan struct{}
	// log may be read after Close.
	log    bytes.Buffer
	client *client.Client
}

func startWaitServer(t *testing.T, s *apptest.Server, owner string, recheck time.Duration) *waitServer {
	t.Helper()
	w := &waitServer{reads: make(chan string), resume: make(chan struct{}), draining: make(chan struct{})}
	db := &testkit.Hooked{DB: s.DB, After: func(call testkit.Call) error {
		if sql := call.Statements[0].SQL; !call.Write && strings.Contains(sql, "FROM drive WHERE id") {
			select {
			case w.reads <- sql:
				select {
				case <-w.resume:
				case <-t.Context().Done():
				}
			case <-t.Context().Done():
			}
		}
		return nil
	}}
	a, err := app.New(app.Config{
		DB: db, Objects: s.Objects, Now: s.Clock.Now, Logger: slog.New(slog.NewJSONHandler(&w.log, nil)),
		DriveRecheck: recheck, Draining: w.draining,
	})
	testkit.Check(t, err)
	w.Server = httptest.NewServer(a.Router)
	t.Cleanup(w.Close)
	w.client, err = client.New(client.Config{URL: w.URL, Token: s.NewToken(api.Principal{Owner: owner})})
	testkit.Check(t, err)
	return w
}

// pass lets one read go by, and returns its first statement.
func (w *waitServer) pass() string {
	sql := <-w.reads
	w.resume <- struct{}{}
	return sql
}

// finish lets reads go by until the answer comes.
func (w *waitServer) finish(answers <-chan answer) answer {
	for {
		select {
		case a := <-answers:
			return a
		case <-w.reads:
			w.resume <- struct{}{}
		}
	}
}

type answer struct {
	delta drive.Delta
	held  bool
	err   error
}

// await asks in the background. It gives up before the longest wait would end, so that a wake-up
// that is lost shows as an error.
func await(ctx context.Context, c *client.Client, req drive.DeltaRequest, limit time.Duration) <-chan answer {
	answers := make(chan answer, 1)
	go func() {
		ctx, cancel := context.WithTimeout(ctx, 20*time.Second)
		defer cancel()
		delta, held, err := c.AwaitDriveDelta(ctx, req, limit)
		answers <- answer{delta: delta, held: held, err: err}
	}()
	return answers
}

func (a answer) want(t *testing.T, held bool, names ...string) {
	t.Helper()
	testkit.Check(t, a.err)
	var got []string
	for _, item := range a.delta.Items {
		got = append(got, item.Name)
	}
	testkit.Equal(t, "items", got, names)
	testkit.Equal(t, "held", a.held, held)
}

// upToDate is the request of a device that has seen everything.
func (u *user) upToDate() drive.DeltaRequest {
	u.t.Helper()
	delta := u.delta("")
	return drive.DeltaRequest{DriveID: u.id, Token: delta.Token, Stamp: delta.Stamp}
}

func TestACommitWakesEveryWaiterOfItsDrive(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		u, w := newUser(t, s, "ann"), startWaitServer(t, s, "ann", never)
		req := u.upToDate()
		early := await(t.Context(), w.client, req, time.Minute)
		w.pass()
		// The commit falls after this one's read, and before it begins to wait.
		late := await(t.Context(), w.client, req, time.Minute)
		<-w.reads
		u.Client = w.client
		u.commit(folder("root", "new"))
		w.resume <- struct{}{}
		w.finish(early).want(t, true, "new")
		w.finish(late).want(t, true, "new")
	})
}

func TestACommitByAnotherProcessIsFoundByTheRecheck(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		u, w := newUser(t, s, "ann"), startWaitServer(t, s, "ann", time.Millisecond)
		answers := await(t.Context(), w.client, u.upToDate(), time.Minute)
		w.pass()
		newUser(t, s, "bob").commit(folder("root", "bob's"))
		for range 3 {
			if sql := w.pass(); !strings.HasPrefix(sql, "SELECT 1 FROM drive") {
				t.Errorf("an idle recheck ran %q", sql)
			}
		}
		u.commit(folder("root", "new"))
		w.finish(answers).want(t, true, "new")
	})
}

func TestAWaitEndsAtItsLimitWithTheBlocksThatAreLost(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		u, w := newUser(t, s, "ann"), startWaitServer(t, s, "ann", never)
		u.store("one", "two")
		u.commit(file("root", "a", "one"), file("root", "b", "two"))
		testkit.Exec(t, s.DB, "UPDATE drive_block SET lost = 1 WHERE hash = ?", drive.BlockHash([]byte("one")))
		req := u.upToDate()
		answers := await(t.Context(), w.client, req, time.Second)
		<-w.reads
		testkit.Exec(t, s.DB, "UPDATE drive_block SET lost = 1")
		w.resume <- struct{}{}
		// An answer from the first read would have one lost block.
		a := w.finish(answers)
		a.want(t, true)
		testkit.Equal(t, "lost blocks", len(a.delta.Lost), 2)
		testkit.Equal(t, "token", a.delta.Token, req.Token)
	})
}

func TestWhatNeedsNoWaitIsAnsweredAtOnce(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		u := newUser(t, s, "ann")
		behind := u.upToDate()
		u.commit(folder("root", "new"))
		current := u.upToDate()
		(<-await(t.Context(), u.Client, behind, time.Minute)).want(t, true, "new")
		(<-await(t.Context(), u.Client, current, time.Second-1)).want(t, false)

		refused := func(what string, c *client.Client, req drive.DeltaRequest, code string) {
			t.Helper()
			a := <-await(t.Context(), c, req, time.Minute)
			wantCode(t, what, a.err, code)
			testkit.Equal(t, what+": held", a.held, false)
		}
		refused("another owner", s.ClientOf("bob"), current, drive.CodeDriveNotFound)
		refused("no drive", u.Client, drive.DeltaRequest{DriveID: "none"}, drive.CodeDriveNotFound)
		refused("unknown stamp", u.Client, drive.DeltaRequest{DriveID: u.id, Token: current.Token, Stamp: "none"}, drive.CodeUnknownStamp)
		testkit.Exec(t, s.DB, "UPDATE drive SET horizon = seq")
		refused("expired token", u.Client, behind, drive.CodeTokenExpired)
	})
}

func TestTheAppliedWaitIsCapped(t *testing.T) {
	s := apptest.Start(t)
	u := newUser(t, s, "tester")
	u.commit(folder("root", "new"))
	for prefer, want := range map[string]string{"wait=3": "wait=3", "wait=600": "wait=25", "wait=soon": ""} {
		reply := s.Do("POST", "/v1/drives/delta", `{"drive_id":"`+u.id+`"}`, "Prefer", prefer)
		testkit.Equal(t, prefer+": status", reply.Status, http.StatusOK)
		testkit.Equal(t, prefer, reply.Header.Get("Preference-Applied"), want)
	}
}

func TestADrainingServerAnswersWithoutThePreference(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		u, w := newUser(t, s, "ann"), startWaitServer(t, s, "ann", never)
		req := u.upToDate()
		answers := await(t.Context(), w.client, req, time.Minute)
		w.pass()
		close(w.draining)
		a := w.finish(answers)
		a.want(t, false)
		testkit.Equal(t, "token", a.delta.Token, req.Token)
		w.finish(await(t.Context(), w.client, req, time.Minute)).want(t, false)
	})
}

func TestHangingUpIsNoFailure(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		// With the quick recheck, the request is likely to be in the database when it is called off.
		for _, recheck := range []time.Duration{never, time.Microsecond} {
			u, w := newUser(t, s, "ann"), startWaitServer(t, s, "ann", recheck)
			ctx, hangUp := context.WithCancel(t.Context())
			answers := await(ctx, w.client, u.upToDate(), time.Minute)
			w.pass()
			hangUp()
			closed := make(chan answer)
			go func() {
				a := <-answers
				w.Close()
				closed <- a
			}()
			if a := w.finish(closed); !errors.Is(a.err, context.Canceled) {
				t.Errorf("got %+v", a)
			}
			if log := w.log.String(); !strings.Contains(log, `"status":499`) || strings.Contains(strings.ToLower(log), "error") {
				t.Errorf("the log has %s", log)
			}
		}
	})
}

func TestTheEmbeddedClientWaitsAndCanBeCalledOff(t *testing.T) {
	s := apptest.Start(t)
	u := newUser(t, s, "ann")
	embedded, err := s.App.Client(api.Principal{Owner: "ann"})
	testkit.Check(t, err)
	req := u.upToDate()
	ctx, callOff := context.WithCancel(t.Context())
	s.Hooks.After = func(testkit.Call) error {
		callOff()
		return nil
	}
	if a := <-await(ctx, embedded, req, time.Minute); !errors.Is(a.err, context.Canceled) {
		t.Errorf("got %+v", a)
	}
	s.Hooks.After = nil
	answers := await(t.Context(), embedded, req, time.Minute)
	u.commit(folder("root", "new"))
	(<-answers).want(t, true, "new")
}

func TestAFunctionDoesNotWait(t *testing.T) {
	s := apptest.Start(t)
	req := newUser(t, s, "tester").upToDate()
	router := api.NewRouter(api.RouterConfig{Tokens: s.Tokens})
	drive.New(drive.Config{DB: s.DB, Objects: s.Objects}).Routes(router)
	event := events.APIGatewayV2HTTPRequest{
		Version: "2.0", RawPath: "/v1/drives/delta", Body: string(testkit.Must(json.Marshal(req))),
		Headers: map[string]string{"authorization": "Bearer " + s.Token, "prefer": "wait=25"},
	}
	event.RequestContext.HTTP.Method = "POST"
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	defer cancel()
	reply := api.ServeEvent(ctx, router, event)
	if reply.StatusCode != http.StatusOK || reply.Headers["Preference-Applied"] != "" {
		t.Errorf("got %+v", reply)
	}
}
