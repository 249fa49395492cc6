package runs

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"slices"

	"tidemark/internal/human"
	"tidemark/shared/api"
	"tidemark/shared/database"
)

var (
	noRun       = database.Guard{Table: "run_guard", Name: "no_run"}
	runFinished = database.Guard{Table: "run_guard", Name: "run_finished"}
)

// ref names one run.
type ref struct {
	Kind Kind  `path:"kind" enum:"task,flow,step,map"`
	ID   int64 `path:"id"`
}

func (r ref) missing() error {
	return api.NotFound("there is no %s run %d; it may have expired, or be of another kind", r.Kind, r.ID)
}

// whileRunning returns the guards that the run is the caller's and not terminal.
func (r ref) whileRunning(ctx context.Context) []database.Statement {
	return []database.Statement{
		noRun.Require("SELECT 1 FROM "+r.Kind.table()+" WHERE id = ? AND owner = ?", r.ID, api.Owner(ctx)),
		runFinished.Require("SELECT terminal_at IS NULL FROM "+r.Kind.table()+" WHERE id = ?", r.ID),
	}
}

func (s *Service) get(ctx context.Context, in *ref) (*api.Body[Run], error) {
	return api.Reply(s.Get(ctx, api.Owner(ctx), in.Kind, in.ID))
}

// Get returns one of an owner's runs, with its input and output.
func (s *Service) Get(ctx context.Context, owner string, kind Kind, id int64) (Run, error) {
	if !slices.Contains(kinds, kind) {
		return Run{}, api.NotFound("a run is of the kind task, flow, step or map")
	}
	rows, err := database.Query(ctx, s.config.DB, database.Stmt(
		"SELECT "+kind.columns()+" FROM "+kind.table()+" WHERE id = ? AND owner = ?", id, owner))
	if err != nil {
		return Run{}, err
	} else if len(rows) == 0 {
		return Run{}, ref{Kind: kind, ID: id}.missing()
	}
	return decode(rows[0], s.ago(defaultStuckAfter)), nil
}

func (s *Service) start(ctx context.Context, in *api.Body[StartRequest]) (*api.Body[Run], error) {
	r, kind := in.Body, cmp.Or(in.Body.Kind, Task)
	if err := CheckName(r.Name); err != nil {
		return nil, api.Invalid("body.name", "%v", err)
	}
	if kind.inFlow() != (r.FlowID != 0) {
		return nil, api.Invalid("body.flow_id", "a step or map run needs the id of its flow run, and the other kinds take none")
	}
	input, err := payload("body.input", r.Input)
	if err != nil {
		return nil, err
	}
	started := s.config.Now().UnixMilli()
	if r.StartedAt != nil {
		if started = min(started, r.StartedAt.UnixMilli()); started < 0 {
			return nil, api.Invalid("body.started_at", "use a time after 1970, or leave it out")
		}
	}
	const columns = "owner, name, status, started_at, input"
	values := database.Stmt("?, ?, 'running', ?, ?", api.Owner(ctx), r.Name, started, input)
	flow, id := ref{Kind: Flow, ID: r.FlowID}, database.Stmt("SELECT last_insert_rowid()")
	if !kind.inFlow() {
		statements := []database.Statement{database.Stmt("INSERT INTO "+kind.table()+" ("+columns+") VALUES (?)", values)}
		if kind == Task {
			statements = append(statements, trackStart(api.Owner(ctx), r.Name, s.config.Now()))
		}
		return s.write(ctx, kind, id, flow, statements...)
	}
	return s.write(ctx, kind, id, flow, append(flow.whileRunning(ctx), database.Stmt(
		"INSERT INTO "+kind.table()+" ("+columns+", flow_id, flow_name) SELECT ?, id, name FROM cb_flow_runs WHERE id = ?", values, r.FlowID))...)
}

type finishInput struct {
	Kind Kind  `path:"kind" enum:"task,flow,step,map"`
	ID   int64 `path:"id"`
	Body FinishRequest
}

func (s *Service) finish(ctx context.Context, in *finishInput) (*api.Body[Run], error) {
	r, run := in.Body, ref{Kind: in.Kind, ID: in.ID}
	if in.Kind == Flow && r.Status == Skipped {
		return nil, api.Invalid("body.status", "a flow ends as completed, failed or canceled")
	}
	output, err := payload("body.output", r.Output)
	if err != nil {
		return nil, err
	}
	// A slow request or a slow clock must not put a row behind the export's
	// watermark, where it would be deleted without ever being exported.
	statements := append(run.whileRunning(ctx), database.Stmt(`
		UPDATE `+in.Kind.table()+` SET status = ?1, output = ?2, error_message = nullif(?3, ''),
			duration_ms = coalesce(?4, max(0, ?5 - started_at)), terminal_at = max(?5, (?6) + 1) WHERE id = ?7`,
		r.Status, output, r.ErrorMessage, r.DurationMS, s.config.Now().UnixMilli(), watermarkTime(in.Kind), in.ID))
	if in.Kind == Task {
		statements = append(statements, trackFinish(in.ID, s.config.Now())...)
	}
	return s.write(ctx, in.Kind, database.Stmt("SELECT ?", in.ID), run, statements...)
}

// write applies statements once, and answers with the run that the query id
// names. Their guards are about the run guarded.
func (s *Service) write(ctx context.Context, kind Kind, id database.Statement, guarded ref, statements ...database.Statement) (*api.Body[Run], error) {
	outcome, err := api.Once(ctx, s.config.DB, api.Write{
		Now: s.config.Now(), Result: id,
		Statements: append(statements, database.Stmt("SELECT "+kind.columns()+" FROM "+kind.table()+" WHERE id = (?)", id)),
	})
	switch {
	case noRun.Failed(err):
		return nil, guarded.missing()
	case runFinished.Failed(err):
		return nil, api.Errorf(http.StatusConflict, CodeFinished, "%s run %d has ended and cannot change; start a new run", guarded.Kind, guarded.ID)
	case err != nil:
		return nil, err
	case outcome.Rows == nil:
		written := ref{Kind: kind}
		if err := outcome.Result.JSON(0, &written.ID); err != nil {
			return nil, err
		}
		return s.get(ctx, &written)
	}
	return api.Reply(decode(outcome.Rows[len(statements)].First(), s.ago(defaultStuckAfter)), nil)
}

// payload returns JSON on one line, or nil for none.
func payload(location string, raw json.RawMessage) (*string, error) {
	if len(raw) == 0 {
		return nil, nil
	}
	var compact bytes.Buffer
	if err := json.Compact(&compact, raw); err != nil {
		return nil, api.Invalid(location, "%v", err)
	}
	if compact.Len() > maxPayload {
		return nil, api.Invalid(location, "it is over the limit of %s; store the data elsewhere and record where", human.Bytes(maxPayload))
	}
	return new(compact.String()), nil
}
