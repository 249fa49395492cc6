package canvas

import (
	"context"
	"net/http"

	"tidemark/shared/api"
	"tidemark/shared/database"
)

var (
	noCanvas   = database.Guard{Table: "canvas_guard", Name: "no_canvas"}
	noLayer    = database.Guard{Table: "canvas_guard", Name: "no_layer"}
	canvasFull = database.Guard{Table: "canvas_guard", Name: "canvas_full"}
)

// scope is the canvas that a request is about, and its layer if it names one.
type scope struct {
	canvas, layer string
}

func (at scope) canvasExists(ctx context.Context) database.Statement {
	return database.Stmt("EXISTS (SELECT 1 FROM canvas WHERE id = ? AND owner = ?)", at.canvas, api.Owner(ctx))
}

func (at scope) layerExists() database.Statement {
	return database.Stmt("?2 = '' OR EXISTS (SELECT 1 FROM layer WHERE canvas_id = ?1 AND id = ?2)", at.canvas, at.layer)
}

func (at scope) missingCanvas() error {
	return api.NotFound("there is no canvas %.40q; GET /v1/canvases lists yours, and an empty or unshared one expires", at.canvas)
}

func (at scope) missingLayer() error {
	return api.NotFound("the canvas has no layer %.40q; use an id from GET or POST /v1/canvases/%s/layers", at.layer, at.canvas)
}

// read runs a query if the scope is the caller's.
func (s *Service) read(ctx context.Context, at scope, query database.Statement) (database.Rows, error) {
	results, err := s.config.DB.Read(ctx, database.Stmt("SELECT ?, ?", at.canvasExists(ctx), at.layerExists()), query)
	switch {
	case err != nil:
		return nil, err
	case !results[0].First().Bool(0):
		return nil, at.missingCanvas()
	case !results[0].First().Bool(1):
		return nil, at.missingLayer()
	}
	return results[1], nil
}

// write applies statements once if the scope is the caller's, and returns the
// value of result, which may be empty.
func (s *Service) write(ctx context.Context, at scope, result database.Statement, statements ...database.Statement) (database.Row, error) {
	guards := []database.Statement{noCanvas.Require("?", at.canvasExists(ctx)), noLayer.Require("?", at.layerExists())}
	outcome, err := api.Once(ctx, s.config.DB, api.Write{Now: s.config.Now(), Statements: append(guards, statements...), Result: result})
	switch {
	case noCanvas.Failed(err):
		return nil, at.missingCanvas()
	case noLayer.Failed(err):
		return nil, at.missingLayer()
	case canvasFull.Failed(err):
		return nil, api.Errorf(http.StatusConflict, CodeFull, "a canvas holds up to %d tiles and %d layers; delete some, or start another canvas", maxTiles, maxLayers)
	}
	return outcome.Result, err
}
