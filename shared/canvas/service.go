// Package canvas stores map drawings as layers of image tiles, and expires those
// that stay empty or unshared.
package canvas

import (
	"context"
	"crypto/rand"
	"net/http"
	"time"

	"github.com/oklog/ulid/v2"

	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/objects"
)

// A canvas is deleted whole, in one batch, and libSQL gives a batch five seconds.
const (
	maxTiles  = 50_000
	maxLayers = 1000
)

var (
	noCanvas   = database.Guard{Table: "canvas_guard", Name: "no_canvas"}
	noLayer    = database.Guard{Table: "canvas_guard", Name: "no_layer"}
	canvasFull = database.Guard{Table: "canvas_guard", Name: "canvas_full"}
)

// Config sets up a [Service].
type Config struct {
	DB      database.DB
	Objects objects.Store
	// Keep is the deployment's retention, from which a canvas tells when it expires.
	Keep cleanup.Keep
	// Now is the clock. Nil means [time.Now].
	Now func() time.Time
}

// Service serves canvases and cleans them up.
type Service struct {
	config Config
}

// New returns the service. It sends nothing.
func New(config Config) *Service {
	if config.Now == nil {
		config.Now = time.Now
	}
	return &Service{config: config}
}

// Routes serves the canvases.
func (s *Service) Routes(r *api.Router) {
	api.Handle(r, catalog.CanvasCreate, s.create)
	api.Handle(r, catalog.CanvasList, s.list)
	api.Handle(r, catalog.CanvasGet, s.get)
	api.Handle(r, catalog.CanvasDelete, s.delete)
	api.Handle(r, catalog.CanvasShare, s.share)
	api.Handle(r, catalog.CanvasUnshare, s.unshare)
	api.Handle(r, catalog.LayerCreate, s.createLayer)
	api.Handle(r, catalog.LayerList, s.listLayers)
	api.Handle(r, catalog.LayerGet, s.getLayer)
	api.Handle(r, catalog.LayerDelete, s.deleteLayer)
	api.Handle(r, catalog.TileList, s.listTiles)
	api.Handle(r, catalog.TilePut, s.putTile)
	api.Handle(r, catalog.TileGet, s.getTile)
	api.Handle(r, catalog.TileDelete, s.deleteTile)
	api.Handle(r, catalog.OGPPut, s.putOGP)
	api.Handle(r, catalog.OGPGet, s.getOGP)
}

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

func (s *Service) newID() string {
	return ulid.MustNew(ulid.Timestamp(s.config.Now()), rand.Reader).String()
}

func instant(millis int64) time.Time { return time.UnixMilli(millis).UTC() }
