package catalog

// The routes of canvases, their layers and their images.
var (
	CanvasCreate  = Route{ID: "canvas-create", Method: "POST", Path: "/v1/canvases", Function: FnCanvases, Access: Owner, Summary: "Create a canvas", Status: 201}
	CanvasList    = Route{ID: "canvas-list", Method: "GET", Path: "/v1/canvases", Function: FnCanvases, Access: Owner, Summary: "List canvases, newest first"}
	CanvasGet     = Route{ID: "canvas-get", Method: "GET", Path: "/v1/canvases/{id}", Function: FnCanvases, Access: Owner, Summary: "Read a canvas, and when it expires"}
	CanvasDelete  = Route{ID: "canvas-delete", Method: "DELETE", Path: "/v1/canvases/{id}", Function: FnCanvases, Access: Owner, Summary: "Delete a canvas with its layers and images"}
	CanvasShare   = Route{ID: "canvas-share", Method: "PUT", Path: "/v1/canvases/{id}/share", Function: FnCanvases, Access: Owner, Summary: "Share a canvas at a position"}
	CanvasUnshare = Route{ID: "canvas-unshare", Method: "DELETE", Path: "/v1/canvases/{id}/share", Function: FnCanvases, Access: Owner, Summary: "Stop sharing a canvas"}
	LayerCreate   = Route{ID: "layer-create", Method: "POST", Path: "/v1/canvases/{id}/layers", Function: FnCanvases, Access: Owner, Summary: "Add a layer", Status: 201}
	LayerList     = Route{ID: "layer-list", Method: "GET", Path: "/v1/canvases/{id}/layers", Function: FnCanvases, Access: Owner, Summary: "List layers, oldest first"}
	LayerGet      = Route{ID: "layer-get", Method: "GET", Path: "/v1/canvases/{id}/layers/{layer}", Function: FnCanvases, Access: Owner, Summary: "Read a layer"}
	LayerDelete   = Route{ID: "layer-delete", Method: "DELETE", Path: "/v1/canvases/{id}/layers/{layer}", Function: FnCanvases, Access: Owner, Summary: "Delete a layer with its tiles"}
	TileList      = Route{ID: "tile-list", Method: "GET", Path: "/v1/canvases/{id}/tiles", Function: FnCanvases, Access: Owner, Summary: "List the tiles of a canvas"}
	TilePut       = Route{ID: "tile-put", Method: "PUT", Path: "/v1/canvases/{id}/tiles/{z}/{x}/{y}", Function: FnCanvases, Access: Owner, Summary: "Store a PNG or WebP tile", Binary: true}
	TileGet       = Route{ID: "tile-get", Method: "GET", Path: "/v1/canvases/{id}/tiles/{z}/{x}/{y}", Function: FnCanvases, Access: Owner, Summary: "Read a tile", Produces: "image/png,image/webp"}
	TileDelete    = Route{ID: "tile-delete", Method: "DELETE", Path: "/v1/canvases/{id}/tiles/{z}/{x}/{y}", Function: FnCanvases, Access: Owner, Summary: "Delete a tile"}
	OGPPut        = Route{ID: "ogp-put", Method: "PUT", Path: "/v1/canvases/{id}/ogp", Function: FnCanvases, Access: Owner, Summary: "Store the PNG for link previews", Binary: true}
	OGPGet        = Route{ID: "ogp-get", Method: "GET", Path: "/v1/canvases/{id}/ogp", Function: FnCanvases, Access: Owner, Summary: "Read the PNG for link previews", Produces: "image/png"}
)

func canvasRoutes() []Route {
	return []Route{
		CanvasCreate, CanvasList, CanvasGet, CanvasDelete, CanvasShare, CanvasUnshare,
		LayerCreate, LayerList, LayerGet, LayerDelete,
		TileList, TilePut, TileGet, TileDelete, OGPPut, OGPGet,
	}
}
