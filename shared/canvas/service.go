// Package canvas stores map drawings as layers of image tiles, and expires those
// that stay empty or unshared.
package canvas

import (
	"crypto/rand"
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

// Config sets up a [Service].
type Config struct {
	DB      database.DB
	Objects objects.Store
	// Keep has the settings from which, with the stored period, a canvas tells when it expires.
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

func (s *Service) newID() string {
	return ulid.MustNew(ulid.Timestamp(s.config.Now()), rand.Reader).String()
}

func instant(millis int64) time.Time { return time.UnixMilli(millis).UTC() }
