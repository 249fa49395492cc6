package canvas_test

import (
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/api"
	"tidemark/shared/canvas"
	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
	"tidemark/shared/client"
	"tidemark/shared/database"
)

func TestCanvasLife(t *testing.T) {
	apptest.Each(t, func(t *testing.T, s *apptest.Server) {
		ctx, c := t.Context(), s.Client
		made := testkit.Must(c.CreateCanvas(ctx, `a "map"`))
		id, expiry := made.ID, new(s.Clock.Now().Add(month))
		testkit.Equal(t, "new canvas", made, canvas.Canvas{ID: id, Name: `a "map"`, CreatedAt: s.Clock.Now(), ExpiresAt: expiry})

		at := canvas.Position{Lat: 35.681236123456789, Lng: -0.1, Zoom: 1e-20}
		shared := testkit.Must(c.ShareCanvas(ctx, id, at))
		testkit.Equal(t, "position", canvas.Position{Lat: *shared.ShareLat, Lng: *shared.ShareLng, Zoom: *shared.ShareZoom}, at)
		testkit.Equal(t, "expiry when shared but empty", shared.ExpiresAt, expiry)

		layer := testkit.Must(c.CreateLayer(ctx, id, "ink"))
		testkit.Equal(t, "layer", testkit.Must(c.Layer(ctx, id, layer.ID)), layer)
		testkit.Equal(t, "layers", testkit.Must(c.Layers(ctx, id)), []canvas.Layer{layer})
		base, inked := canvas.TileAddress{Z: 3, X: 1, Y: 2}, canvas.TileAddress{Z: 3, X: 1, Y: 2, LayerID: layer.ID}
		testkit.Must(c.PutTile(ctx, id, base, picture(1)))
		tiles := []canvas.Tile{testkit.Must(c.PutTile(ctx, id, base, picture(64))), testkit.Must(c.PutTile(ctx, id, inked, []byte(webp)))}
		testkit.Equal(t, "tiles", testkit.Must(c.Tiles(ctx, id, "")).Tiles, tiles)
		testkit.Equal(t, "replaced tile", testkit.Must(c.Tile(ctx, id, base)), picture(64))
		testkit.Must(c.PutOGPImage(ctx, id, picture(1)))
		drawn := testkit.Must(c.PutOGPImage(ctx, id, picture(32)))
		testkit.Equal(t, "OGP image", testkit.Must(c.OGPImage(ctx, id)), picture(32))
		testkit.Equal(t, "tile count", drawn.TileCount, 2)
		testkit.Equal(t, "expiry when shared and drawn on", drawn.ExpiresAt, nil)

		url := "/v1/canvases/" + id + "/tiles/3/1/2?layer=" + layer.ID
		got := s.Do("GET", url, "")
		testkit.Equal(t, "WebP tile", [2]string{got.Header.Get("Content-Type"), got.Body}, [2]string{"image/webp", webp})
		testkit.Equal(t, "unchanged tile", s.Do("GET", url, "", "If-None-Match", got.Header.Get("ETag")).Status, http.StatusNotModified)

		testkit.Equal(t, "bytes of the replaced images", clean(t, s, canvasesOnly()).StorageReclaimedBytes, int64(2*len(picture(1))))
		testkit.Equal(t, "expiry when unshared", testkit.Must(c.UnshareCanvas(ctx, id)).ExpiresAt, expiry)
		testkit.Check(t, c.DeleteLayer(ctx, id, layer.ID))
		testkit.Equal(t, "tile count without the layer", testkit.Must(c.Canvas(ctx, id)).TileCount, 1)
		testkit.Check(t, c.DeleteTile(ctx, id, base))
		testkit.Equal(t, "deleted tile", s.Do("GET", "/v1/canvases/"+id+"/tiles/3/1/2", "").Status, http.StatusNotFound)
		testkit.Check(t, c.DeleteCanvas(ctx, id))
		testkit.Check(t, c.DeleteCanvas(ctx, draw(t, s, 2, true)))
		clean(t, s, canvasesOnly())
		testkit.Equal(t, "objects left", storedKeys(t, s), map[string]int64{})
		testkit.Equal(t, "rows left", count(t, s, "canvas")+count(t, s, "layer")+count(t, s, "canvas_missing"), 0)
	})
}

func TestExpiryFollowsTheSetting(t *testing.T) {
	s := apptest.Start(t, "TIDEMARK_KEEP=canvases=2d")
	testkit.Equal(t, "expiry", testkit.Must(s.Client.CreateCanvas(t.Context(), "")).ExpiresAt, new(s.Clock.Now().Add(2*day)))
	s = apptest.Start(t, "TIDEMARK_KEEP=canvases=forever")
	testkit.Equal(t, "expiry", testkit.Must(s.Client.CreateCanvas(t.Context(), "")).ExpiresAt, nil)
}

func TestExpiryFollowsTheStoredPeriod(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		for period, want := range map[cleanup.Duration]*time.Time{90 * cleanup.Day: new(s.Clock.Now().Add(90 * day)), cleanup.Forever: nil} {
			testkit.Must(s.Client.ChangeCleanupPeriods(t.Context(), cleanup.PeriodChange{Keep: cleanup.Keep{"canvases": period}}))
			testkit.Equal(t, "expiry", testkit.Must(s.Client.CreateCanvas(t.Context(), "")).ExpiresAt, want)
		}
	}, "TIDEMARK_KEEP=canvases=2d")
}

func TestPaging(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		old := draw(t, s, 2, false)
		testkit.Must(s.Client.PutTile(t.Context(), old, canvas.TileAddress{}, picture(1)))
		s.Clock.Advance(day)
		testkit.Equal(t, "create with no body", s.Do("POST", "/v1/canvases", "").Status, http.StatusCreated)

		all := testkit.Must(s.Client.Canvases(t.Context(), "")).Canvases
		first := decode[canvas.Page](t, s, "/v1/canvases?limit=1")
		testkit.Equal(t, "first page", first.Canvases, all[:1])
		testkit.Equal(t, "last page", testkit.Must(s.Client.Canvases(t.Context(), first.Next)), canvas.Page{Canvases: []canvas.Canvas{testkit.Must(s.Client.Canvas(t.Context(), old))}})

		var tiles []canvas.Tile
		for page := (canvas.TilePage{}); len(tiles) == 0 || page.Next != ""; tiles = append(tiles, page.Tiles...) {
			page = decode[canvas.TilePage](t, s, "/v1/canvases/"+old+"/tiles?limit=1&after="+page.Next)
		}
		testkit.Equal(t, "tiles one by one", tiles, testkit.Must(s.Client.Tiles(t.Context(), old, "")).Tiles)
		testkit.Equal(t, "number of tiles", len(tiles), 3)
	})
}

func decode[T any](t *testing.T, s *apptest.Server, path string) (value T) {
	t.Helper()
	testkit.Check(t, database.Row{s.Do("GET", path, "").Body}.JSON(0, &value))
	return value
}

func TestRefusals(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		id := draw(t, s, 1, true)
		base, before, png := "/v1/canvases/"+id, testkit.Must(s.Client.Canvas(t.Context(), id)), string(picture(1))
		for _, c := range []struct {
			path, body string
			status     int
		}{
			{"/tiles/1/1/1", "GIF89a", 415}, {"/tiles/1/1/1", "", 400}, {"/ogp", webp, 415},
			{"/tiles/31/1/1", png, 422}, {"/tiles/1/-1/1", png, 422}, {"/tiles/1/1/1?layer=none", png, 404},
			{"/share", `{"lat":91,"lng":0,"zoom":1}`, 422}, {"/share", `{"lat":1,"lng":1}`, 422},
		} {
			testkit.Equal(t, "PUT "+c.path+" "+c.body, s.Do("PUT", base+c.path, c.body).Status, c.status)
		}

		stranger := "Bearer " + s.NewToken(api.Principal{Owner: "stranger", Admin: true})
		fill := strings.NewReplacer("{id}", id, "{layer}", testkit.Must(s.Client.Layers(t.Context(), id))[0].ID, "{z}/{x}/{y}", "0/0/0")
		bodies := map[catalog.Route]string{catalog.TilePut: png, catalog.OGPPut: png, catalog.CanvasShare: `{"lat":1,"lng":1,"zoom":1}`}
		for _, route := range catalog.Routes() {
			if strings.HasPrefix(route.Path, "/v1/canvases/") {
				testkit.Equal(t, "another owner's "+route.ID, s.Do(route.Method, fill.Replace(route.Path), bodies[route], "Authorization", stranger).Status, 404)
			}
		}
		testkit.Equal(t, "another owner's list", len(testkit.Must(s.ClientOf("stranger").Canvases(t.Context(), "")).Canvases), 0)
		testkit.Equal(t, "canvas", testkit.Must(s.Client.Canvas(t.Context(), id)), before)
		testkit.Equal(t, "objects", len(storedKeys(t, s)), 2)

		testkit.Exec(t, s.DB, "UPDATE canvas SET tile_count = 49999")
		testkit.Must(s.Client.PutTile(t.Context(), id, canvas.TileAddress{Z: 1}, picture(1)))
		testkit.Must(s.Client.PutTile(t.Context(), id, canvas.TileAddress{Z: 1}, picture(2)))
		_, err := s.Client.PutTile(t.Context(), id, canvas.TileAddress{Z: 2}, picture(1))
		testkit.Equal(t, "a full canvas refuses a further tile", api.HasCode(err, canvas.CodeFull), true)
	})
}

func TestRepeatedAndConcurrentWrites(t *testing.T) {
	apptest.Each(t, func(t *testing.T, s *apptest.Server) {
		once := client.WithIdempotencyKey(t.Context(), "create")
		id := testkit.Must(s.Client.CreateCanvas(once, "")).ID
		testkit.Equal(t, "repeated create", testkit.Must(s.Client.CreateCanvas(once, "")).ID, id)

		once = client.WithIdempotencyKey(t.Context(), "put")
		testkit.Must(s.Client.PutTile(once, id, canvas.TileAddress{}, picture(1)))
		testkit.Must(s.Client.PutTile(t.Context(), id, canvas.TileAddress{}, picture(9)))
		testkit.Must(s.Client.PutTile(once, id, canvas.TileAddress{}, picture(1)))
		testkit.Equal(t, "tile after a late repeat", testkit.Must(s.Client.Tile(t.Context(), id, canvas.TileAddress{})), picture(9))

		var wg sync.WaitGroup
		for i := range 16 {
			wg.Go(func() {
				if _, err := s.Client.PutTile(t.Context(), id, canvas.TileAddress{X: i % 4}, picture(i+1)); err != nil {
					t.Error(err)
				}
			})
		}
		wg.Wait()
		testkit.Equal(t, "tile count", testkit.Must(s.Client.Canvas(t.Context(), id)).TileCount, 4)
		testkit.Must(s.Client.ShareCanvas(t.Context(), id, canvas.Position{}))
		s.Clock.Advance(2 * day)
		clean(t, s, canvasesOnly())
		testkit.Equal(t, "objects", len(storedKeys(t, s)), 4)
	})
}
