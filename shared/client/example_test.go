package client_test

import (
	"context"
	"fmt"
	"log"
	"net/http/httptest"
	"os"
	"time"

	"tidemark/shared/api"
	"tidemark/shared/cleanup"
	"tidemark/shared/client"
	"tidemark/shared/history"
	"tidemark/shared/runs"
	"tidemark/shared/tasks"
	"tidemark/wiring/backend"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// startServer stands in for `tidemark serve` and `tidemark token create`.
func startServer() (config client.Config, stop func()) {
	ctx, dir := context.Background(), must(os.MkdirTemp("", "example"))
	b := must(backend.Open(ctx, backend.Config{DataDir: dir, Getenv: func(string) string { return "" }}))
	server := httptest.NewServer(b.Router)
	return client.Config{URL: server.URL, Token: must(b.Tokens.Create(ctx, api.Principal{Owner: "me", Admin: true}))}, func() {
		server.Close()
		_ = b.DB.Close()
		_ = os.RemoveAll(dir)
	}
}

func Example() {
	config, stop := startServer()
	defer stop()
	ctx, c := context.Background(), must(client.New(config))

	must(c.RecordHistory(ctx, history.RecordRequest{Session: "shell", Paths: []string{"/a", "/b", "/c"}}))
	fmt.Println(must(c.GoBack(ctx, history.BackRequest{Session: "shell", Steps: 2})).Path)
	fmt.Println(must(c.CancelBack(ctx, history.CancelRequest{Session: "shell"})).Path)
	// Output:
	// /a
	// /c
}

// Of several agents that claim a task, one wins and the others get a problem.
func ExampleClient_UpdateTask() {
	config, stop := startServer()
	defer stop()
	ctx, c := context.Background(), must(client.New(config))

	project := tasks.Target{Dir: "/projects/site"}
	must(c.StartTaskSession(ctx, project))
	added := must(c.AddTasks(ctx, tasks.AddRequest{Target: project, Tasks: []tasks.NewTask{{Title: "Fix the footer"}}}))
	for range 2 {
		_, err := c.UpdateTask(ctx, tasks.UpdateRequest{Target: project, ID: added.TaskIDs[0], Status: "in_progress", IfStatus: "pending"})
		fmt.Println("taken already:", api.HasCode(err, tasks.CodeStatusMismatch))
	}
	// Output:
	// taken already: false
	// taken already: true
}

func ExampleClient_RunCleanup() {
	config, stop := startServer()
	defer stop()
	ctx, c := context.Background(), must(client.New(config))

	run := must(c.StartRun(ctx, runs.StartRequest{Name: "backup"}))
	must(c.FinishRun(ctx, run.Kind, run.ID, runs.FinishRequest{Status: runs.Completed}))
	forecast := must(c.RunCleanup(ctx, cleanup.Request{DryRun: true, AsOf: new(time.Now().AddDate(0, 0, 31))}))
	fmt.Println("runs that will have expired in 31 days:", forecast.TasksDeleted)
	// Output:
	// runs that will have expired in 31 days: 1
}
