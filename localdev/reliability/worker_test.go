package reliability

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"tidemark/shared/canvas"
	"tidemark/shared/client"
	"tidemark/shared/drive"
	"tidemark/shared/history"
	"tidemark/shared/runs"
	"tidemark/shared/syncplan"
	"tidemark/shared/tasks"
)

const pngHeader = "\x89PNG\r\n\x1a\n"

// round is a stretch of one client's work in every domain, under a name of its
// own. Its writes would show if one were lost or applied twice.
type round struct {
	*client.Client
	name   string
	steps  int
	canvas canvas.Canvas
	drive  drive.Drive
	plan   tasks.Target
}

// playRound makes the given number of writes of each kind, and reads them back.
func playRound(ctx context.Context, c *client.Client, name string, steps int) error {
	r := &round{Client: c, name: name, steps: steps, plan: tasks.Target{Dir: "/" + name}}
	stages := []func(context.Context) error{r.begin}
	for n := range steps {
		stages = append(stages, func(ctx context.Context) error { return r.move(ctx, n) }, func(ctx context.Context) error { return r.write(ctx, n) })
	}
	for _, stage := range append(stages, r.checkHistory, r.checkCounts) {
		if err := stage(ctx); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

func (r *round) begin(ctx context.Context) (err error) {
	if r.canvas, err = r.CreateCanvas(ctx, r.name); err != nil {
		return err
	}
	if r.drive, err = r.Drive(ctx, drive.DriveRequest{Name: r.name, Create: true}); err != nil {
		return err
	}
	_, err = r.StartTaskSession(ctx, r.plan)
	return err
}

func pathsOf(n int) []string {
	return []string{fmt.Sprint("/a", n), fmt.Sprint("/b", n), fmt.Sprint("/c", n)}
}

func (r *round) move(ctx context.Context, n int) error {
	paths := pathsOf(n)
	if _, err := r.RecordHistory(ctx, history.RecordRequest{Session: r.name, Paths: paths}); err != nil {
		return err
	}
	if at, err := r.GoBack(ctx, history.BackRequest{Session: r.name}); err != nil || at.Path != paths[1] {
		return mismatch("back", at.Path, paths[1], err)
	}
	if at, err := r.CancelBack(ctx, history.CancelRequest{Session: r.name}); err != nil || at.Path != paths[2] {
		return mismatch("cancel", at.Path, paths[2], err)
	}
	return nil
}

func (r *round) write(ctx context.Context, n int) error {
	run, err := r.StartRun(ctx, runs.StartRequest{Name: r.name})
	if err != nil {
		return err
	}
	if _, err := r.FinishRun(ctx, run.Kind, run.ID, runs.FinishRequest{Status: runs.Completed}); err != nil {
		return err
	}
	added, err := r.AddTasks(ctx, tasks.AddRequest{Target: r.plan, Tasks: []tasks.NewTask{{Title: fmt.Sprint("task ", n)}}})
	if err != nil {
		return err
	}
	// A claim that ran twice would be refused the second time.
	if _, err := r.UpdateTask(ctx, tasks.UpdateRequest{Target: r.plan, ID: added.TaskIDs[0], Status: "in_progress", IfStatus: "pending"}); err != nil {
		return err
	}
	if _, err := r.PutTile(ctx, r.canvas.ID, canvas.TileAddress{Z: 10, X: n}, []byte(pngHeader+r.name)); err != nil {
		return err
	}
	folder := drive.Entry{ID: fmt.Sprintf("%024x", n), ParentID: drive.RootID, Name: fmt.Sprint(n), Type: syncplan.Folder}
	commit, err := r.DriveCommit(ctx, drive.CommitRequest{DriveID: r.drive.ID, Changes: []drive.Change{{Entry: folder}}})
	if err != nil || commit.FirstVersion != int64(n+1) {
		return mismatch("drive version", commit.FirstVersion, int64(n+1), err)
	}
	return nil
}

func (r *round) checkHistory(ctx context.Context) error {
	listing, err := r.ListHistory(ctx, history.ListRequest{Session: r.name, Limit: history.MaxSteps})
	var got, want []string
	for _, entry := range slices.Backward(listing.Entries) {
		got = append(got, entry.Path)
	}
	for n := range r.steps {
		want = append(want, pathsOf(n)...)
	}
	return mismatch("history", strings.Join(append(got, listing.Path), " "), strings.Join(want, " "), err)
}

func (r *round) checkCounts(ctx context.Context) error {
	page, err := r.Runs(ctx, runs.Filter{Name: r.name})
	if err := mismatch("runs", len(page.Runs), r.steps, err); err != nil {
		return err
	}
	events, err := r.TaskEvents(ctx, tasks.EventQuery{Target: r.plan})
	if err := mismatch("task events", len(events.Events), 2*r.steps, err); err != nil {
		return err
	}
	c, err := r.Canvas(ctx, r.canvas.ID)
	if err := mismatch("tiles", int(c.TileCount), r.steps, err); err != nil {
		return err
	}
	tile, err := r.Tile(ctx, r.canvas.ID, canvas.TileAddress{Z: 10})
	if err := mismatch("tile", string(tile), pngHeader+r.name, err); err != nil {
		return err
	}
	delta, err := r.DriveDelta(ctx, drive.DeltaRequest{DriveID: r.drive.ID})
	return mismatch("drive items", len(delta.Items), r.steps, err)
}

func mismatch[T comparable](what string, got, want T, err error) error {
	if err != nil {
		return fmt.Errorf("%s: %w", what, err)
	} else if got != want {
		return fmt.Errorf("%s: got %#v, want %#v", what, got, want)
	}
	return nil
}
