package client

import (
	"context"
	"net/url"
	"strconv"

	"tidemark/shared/canvas"
	"tidemark/shared/catalog"
)

// CreateCanvas makes an empty canvas. The name may be empty.
func (c *Client) CreateCanvas(ctx context.Context, name string) (canvas.Canvas, error) {
	return call[canvas.Canvas](ctx, c, request{route: catalog.CanvasCreate, body: canvas.CreateRequest{Name: name}})
}

// Canvases returns a page of canvases, newest first. After is empty, or the Next
// of the page before.
func (c *Client) Canvases(ctx context.Context, after string) (canvas.Page, error) {
	return call[canvas.Page](ctx, c, request{route: catalog.CanvasList, query: url.Values{"after": {after}}})
}

// Canvas returns one canvas.
func (c *Client) Canvas(ctx context.Context, id string) (canvas.Canvas, error) {
	return call[canvas.Canvas](ctx, c, request{route: catalog.CanvasGet, path: []string{id}})
}

// DeleteCanvas deletes a canvas with its layers and images.
func (c *Client) DeleteCanvas(ctx context.Context, id string) error {
	_, err := c.send(ctx, request{route: catalog.CanvasDelete, path: []string{id}})
	return err
}

// ShareCanvas shares a canvas, which keeps it for as long as it has a tile.
func (c *Client) ShareCanvas(ctx context.Context, id string, at canvas.Position) (canvas.Canvas, error) {
	return call[canvas.Canvas](ctx, c, request{route: catalog.CanvasShare, path: []string{id}, body: at})
}

// UnshareCanvas stops sharing a canvas. An old one then goes with the next cleanup.
func (c *Client) UnshareCanvas(ctx context.Context, id string) (canvas.Canvas, error) {
	return call[canvas.Canvas](ctx, c, request{route: catalog.CanvasUnshare, path: []string{id}})
}

// CreateLayer adds a layer to a canvas.
func (c *Client) CreateLayer(ctx context.Context, canvasID, name string) (canvas.Layer, error) {
	return call[canvas.Layer](ctx, c, request{route: catalog.LayerCreate, path: []string{canvasID}, body: canvas.CreateRequest{Name: name}})
}

// Layers returns a canvas's layers, oldest first.
func (c *Client) Layers(ctx context.Context, canvasID string) ([]canvas.Layer, error) {
	resp, err := call[canvas.Layers](ctx, c, request{route: catalog.LayerList, path: []string{canvasID}})
	return resp.Layers, err
}

// Layer returns one layer.
func (c *Client) Layer(ctx context.Context, canvasID, layerID string) (canvas.Layer, error) {
	return call[canvas.Layer](ctx, c, request{route: catalog.LayerGet, path: []string{canvasID, layerID}})
}

// DeleteLayer deletes a layer with its tiles.
func (c *Client) DeleteLayer(ctx context.Context, canvasID, layerID string) error {
	_, err := c.send(ctx, request{route: catalog.LayerDelete, path: []string{canvasID, layerID}})
	return err
}

// Tiles returns a page of a canvas's tiles. After is empty, or the Next of the
// page before.
func (c *Client) Tiles(ctx context.Context, canvasID, after string) (canvas.TilePage, error) {
	return call[canvas.TilePage](ctx, c, request{route: catalog.TileList, path: []string{canvasID}, query: url.Values{"after": {after}}})
}

func tileRequest(route catalog.Route, canvasID string, at canvas.TileAddress, image []byte) request {
	return request{
		route: route, path: []string{canvasID, strconv.Itoa(at.Z), strconv.Itoa(at.X), strconv.Itoa(at.Y)},
		query: url.Values{"layer": {at.LayerID}}, raw: image,
	}
}

// PutTile stores or replaces a tile, which is a PNG or WebP image.
func (c *Client) PutTile(ctx context.Context, canvasID string, at canvas.TileAddress, image []byte) (canvas.Tile, error) {
	return call[canvas.Tile](ctx, c, tileRequest(catalog.TilePut, canvasID, at, image))
}

// Tile returns a tile's image.
func (c *Client) Tile(ctx context.Context, canvasID string, at canvas.TileAddress) ([]byte, error) {
	return c.image(ctx, tileRequest(catalog.TileGet, canvasID, at, nil))
}

// DeleteTile deletes a tile, if there is one.
func (c *Client) DeleteTile(ctx context.Context, canvasID string, at canvas.TileAddress) error {
	_, err := c.send(ctx, tileRequest(catalog.TileDelete, canvasID, at, nil))
	return err
}

// PutOGPImage stores or replaces the PNG for link previews.
func (c *Client) PutOGPImage(ctx context.Context, canvasID string, image []byte) (canvas.Canvas, error) {
	return call[canvas.Canvas](ctx, c, request{route: catalog.OGPPut, path: []string{canvasID}, raw: image})
}

// OGPImage returns the PNG for link previews.
func (c *Client) OGPImage(ctx context.Context, canvasID string) ([]byte, error) {
	return c.image(ctx, request{route: catalog.OGPGet, path: []string{canvasID}})
}

func (c *Client) image(ctx context.Context, r request) ([]byte, error) {
	resp, err := c.send(ctx, r)
	if err != nil {
		return nil, err
	}
	return resp.body, nil
}
