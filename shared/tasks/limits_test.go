package tasks_test

import (
	"fmt"
	"strings"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/api"
	"tidemark/shared/tasks"
)

func TestBadRequestsNameTheCause(t *testing.T) {
	s := start(t, apptest.Start(t), "/p")
	id := s.add("task").TaskIDs[0]
	before, long := s.plan(), strings.Repeat("x", 4097)
	for _, c := range [][3]string{
		{"POST start", `{}`, "either dir or session"},
		{"POST start", `{"dir":"~/src"}`, "absolute path"},
		{"POST start", `{"dir":"/` + long + `"}`, "limit is 4096"},
		{"POST start", `{"dir":"` + strings.Repeat("/a", 257) + `"}`, "256 folders"},
		{"POST start", `{"dir_base64":"*"}`, "base64"},
		{"POST archive", `{"dir":"/p","session":"` + s.sid + `"}`, "either dir or session"},
		{"POST archive", `{"session":"12"}`, "np ls"},
		{"POST goal/set", `{"dir":"/p","title":"g","details":"x"}`, "details"},
		{"POST goal/set", `{"dir":"/p","title":"` + long + `"}`, "limit is 4096"},
		{"POST goal/update", `{"dir":"/p","reason":"r"}`, "nothing to change"},
		{"POST add", `{"dir":"/p","tasks":[]}`, "np t a"},
		{"POST add", `{"dir":"/p","tasks":[{"title":"good"},{"title":" \n"}]}`, "tasks[1].title"},
		{"POST add", `{"dir":"/p","tasks":[{"title":"a\u0000b"}]}`, "NUL"},
		{"POST add", `{"dir":"/p","tasks":[{"title":"a","description":"` + strings.Repeat("x", 65537) + `"}]}`, "limit is 65536"},
		{"POST update", `{"dir":"/p","id":"` + id + `"}`, "nothing to change"},
		{"POST update", `{"dir":"/p","id":"task","status":"pending"}`, "hex digits"},
		{"POST update", `{"dir":"/p","id":"` + id + `","status":"done"}`, "in_progress"},
		{"POST update", `{"dir":"/p","id":"` + id + `","status":"failed","reason":"` + long + `"}`, "limit is 4096"},
		{"GET plan?dir=/p&state=pending", "", "state"},
		{"GET events?dir=/p&after=-1", "", "after"},
		{"GET sessions?cursor=x", "", "cursor"},
		{"GET sessions?limit=201", "", "200"},
	} {
		method, path, _ := strings.Cut(c[0], " ")
		if reply := s.Do(method, "/v1/tasks/"+path, c[1]); reply.Status != 422 || !strings.Contains(reply.Body, c[2]) {
			t.Errorf("%s %.60s: got %d %s, want 422 with %q", c[0], c[1], reply.Status, reply.Body, c[2])
		}
	}
	refused(t, errOf(s.tryAdd("good", "caf\xe9")), api.CodeInvalid, "not UTF-8")
	testkit.Equal(t, "plan", s.plan(), before)
}

// The fullest session must still fit in one answer of each database.
func TestAFullSessionRefusesMoreAndStaysReadable(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, server *apptest.Server) {
		const most = 10_000
		s := start(t, server, "/p")
		many := make([]string, most)
		for i := range many {
			many[i] = fmt.Sprintf("%0415d", i)
		}
		s.add(many[:most/2]...)
		id := s.add(many[most/2 : most-1]...).TaskIDs[0]
		refused(t, errOf(s.tryAdd("last", "one too many")), tasks.CodeSessionFull, "`np a`")
		testkit.Equal(t, "tasks", len(s.add("last").Tasks), most)

		grow := tasks.Edit{Description: new(strings.Repeat("x", 64<<10)), Reason: "r"}
		refused(t, errOf(s.update(tasks.UpdateRequest{ID: id, Edit: grow})), tasks.CodeSessionFull, "4.0 MiB")
	})
}

func TestLargeEventsComeInShorterPages(t *testing.T) {
	s := start(t, apptest.Start(t), "/p")
	id := s.add("task").TaskIDs[0]
	for i := range 4 {
		// JSON spells a control character in six bytes.
		edit := tasks.Edit{Description: new(strings.Repeat(string(rune(1+i)), 64<<10)), Reason: "r", Cmd: strings.Repeat("é", 500)}
		testkit.Check(t, errOf(s.update(tasks.UpdateRequest{ID: id, Edit: edit})))
	}
	page, err := s.Client.TaskEvents(t.Context(), tasks.EventQuery{Target: s.at})
	testkit.Check(t, err)
	testkit.Equal(t, "events on the first page", len(page.Events), 4)
	testkit.Equal(t, "recorded command", page.Events[1].Cmd, strings.Repeat("é", 128)+"…")
	testkit.Equal(t, "events on all pages", len(s.events()), 5)
}
