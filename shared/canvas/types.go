package canvas

import "time"

// CodeFull is the problem code for a canvas that has all the tiles or layers
// that it may.
const CodeFull = "canvas_full"

// Canvas is a drawing on a map.
type Canvas struct {
	ID          string     `json:"id"`
	Name        string     `json:"name"`
	CreatedAt   time.Time  `json:"created_at"`
	ExpiresAt   *time.Time `json:"expires_at" doc:"From when cleanup may delete it. Null while it is shared and has a tile."`
	TileCount   int64      `json:"tile_count" doc:"Over all layers."`
	ShareLat    *float64   `json:"share_lat" doc:"Null unless it is shared."`
	ShareLng    *float64   `json:"share_lng"`
	ShareZoom   *float64   `json:"share_zoom"`
	OGPImageKey *string    `json:"ogp_image_key" doc:"Null without an image. It changes with each upload."`
}

// CreateRequest describes a new canvas or layer.
type CreateRequest struct {
	Name string `json:"name,omitempty" maxLength:"200"`
}

// Position is the view at which a canvas is shared.
type Position struct {
	Lat  float64 `json:"lat" minimum:"-90" maximum:"90"`
	Lng  float64 `json:"lng" minimum:"-180" maximum:"180"`
	Zoom float64 `json:"zoom" minimum:"0" maximum:"30"`
}

// Page is part of an owner's canvases, newest first.
type Page struct {
	Canvases []Canvas `json:"canvases"`
	Next     string   `json:"next,omitempty" doc:"Pass it as after to get the next page. Absent on the last."`
}

// Layer is a set of tiles within a canvas.
type Layer struct {
	ID        string    `json:"id"`
	CanvasID  string    `json:"canvas_id"`
	Name      string    `json:"name"`
	CreatedAt time.Time `json:"created_at"`
}

// Layers lists a canvas's layers, oldest first.
type Layers struct {
	Layers []Layer `json:"layers"`
}

// TileAddress is a tile's place in a canvas.
type TileAddress struct {
	Z       int    `json:"z"`
	X       int    `json:"x"`
	Y       int    `json:"y"`
	LayerID string `json:"layer_id,omitempty" doc:"Absent for a tile on the canvas itself."`
}

// Tile describes a stored tile.
type Tile struct {
	TileAddress
	ContentType string    `json:"content_type"`
	Size        int64     `json:"size"`
	UpdatedAt   time.Time `json:"updated_at"`
}

// TilePage is part of a canvas's tiles, in the order of their addresses.
type TilePage struct {
	Tiles []Tile `json:"tiles"`
	Next  string `json:"next,omitempty" doc:"Pass it as after to get the next page. Absent on the last."`
}
