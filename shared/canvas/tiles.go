package canvas

import (
	"context"
	"fmt"
	"strings"

	"tidemark/shared/api"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

// tileParams is the part of a URL that names a tile. The inputs below repeat its
// fields, because huma skips an embedded struct that is not exported.
type tileParams struct {
	ID    string `path:"id"`
	Z     int    `path:"z" minimum:"0" maximum:"30"`
	X     int    `path:"x" minimum:"0" maximum:"1073741823"`
	Y     int    `path:"y" minimum:"0" maximum:"1073741823"`
	Layer string `query:"layer" doc:"A layer's id. Without it, the tile is on the canvas itself."`
}

func (in tileParams) scope() scope { return scope{canvas: in.ID, layer: in.Layer} }

// row is the FROM clause of the addressed tile.
func (in tileParams) row() database.Statement {
	return database.Stmt("FROM drawing_tile WHERE canvas_id = ? AND z = ? AND x = ? AND y = ? AND coalesce(layer_id, '') = ?",
		in.ID, in.Z, in.X, in.Y, in.Layer)
}

func (in tileParams) retire() database.Statement {
	return cleanup.Enqueue(jobName, database.Stmt("SELECT r2_key, size ?", in.row()))
}

type putTileInput struct {
	ID    string `path:"id"`
	Z     int    `path:"z" minimum:"0" maximum:"30"`
	X     int    `path:"x" minimum:"0" maximum:"1073741823"`
	Y     int    `path:"y" minimum:"0" maximum:"1073741823"`
	Layer string `query:"layer" doc:"A layer's id. Without it, the tile is on the canvas itself."`

	RawBody []byte `contentType:"image/*"`
}

func (s *Service) putTile(ctx context.Context, in *putTileInput) (*api.Body[Tile], error) {
	at := tileParams{in.ID, in.Z, in.X, in.Y, in.Layer}
	extension := sniff(in.RawBody)
	if extension == "" {
		return nil, notAnImage("PNG or WebP")
	}
	key, err := s.upload(ctx, at.scope(), tilePrefix, extension, in.RawBody)
	if err != nil {
		return nil, err
	}
	tile := Tile{
		TileAddress: TileAddress{Z: at.Z, X: at.X, Y: at.Y, LayerID: at.Layer},
		ContentType: contentType(key), Size: int64(len(in.RawBody)), UpdatedAt: instant(s.config.Now().UnixMilli()),
	}
	row, err := s.write(ctx, at.scope(), database.Stmt("SELECT ?", database.JSON{Value: tile}),
		canvasFull.Require("SELECT tile_count < ? OR EXISTS (SELECT 1 ?) FROM canvas WHERE id = ?", maxTiles, at.row(), at.ID),
		at.retire(),
		database.Stmt(`INSERT INTO drawing_tile (canvas_id, layer_id, z, x, y, r2_key, size, updated_at) VALUES (?, nullif(?, ''), ?, ?, ?, ?, ?, ?)
			ON CONFLICT DO UPDATE SET r2_key = excluded.r2_key, size = excluded.size, updated_at = excluded.updated_at`,
			at.ID, at.Layer, at.Z, at.X, at.Y, key, tile.Size, tile.UpdatedAt.UnixMilli()))
	if err == nil {
		err = row.JSON(0, &tile)
	}
	return api.Reply(tile, err)
}

type getTileInput struct {
	ID    string `path:"id"`
	Z     int    `path:"z" minimum:"0" maximum:"30"`
	X     int    `path:"x" minimum:"0" maximum:"1073741823"`
	Y     int    `path:"y" minimum:"0" maximum:"1073741823"`
	Layer string `query:"layer" doc:"A layer's id. Without it, the tile is on the canvas itself."`

	IfNoneMatch string `header:"If-None-Match"`
}

func (s *Service) getTile(ctx context.Context, in *getTileInput) (*image, error) {
	at := tileParams{in.ID, in.Z, in.X, in.Y, in.Layer}
	return s.download(ctx, at.scope(), database.Stmt("SELECT r2_key ?", at.row()), fmt.Sprintf("tile at %d/%d/%d", at.Z, at.X, at.Y), in.IfNoneMatch)
}

func (s *Service) deleteTile(ctx context.Context, in *tileParams) (*struct{}, error) {
	_, err := s.write(ctx, in.scope(), database.Statement{}, in.retire(), database.Stmt("DELETE ?", in.row()))
	return nil, err
}

type listTilesInput struct {
	ID    string `path:"id"`
	After string `query:"after" maxLength:"100"`
	Limit int    `query:"limit" default:"1000" minimum:"1" maximum:"10000"`
}

func (s *Service) listTiles(ctx context.Context, in *listTilesInput) (*api.Body[TilePage], error) {
	const cursor = "%d.%d.%d"
	after := TileAddress{Z: -1}
	if in.After != "" {
		position, layer, _ := strings.Cut(in.After, "-")
		if _, err := fmt.Sscanf(position, cursor, &after.Z, &after.X, &after.Y); err != nil {
			return nil, api.Invalid("query.after", "pass the value of next from the page before")
		}
		after.LayerID = layer
	}
	rows, err := s.read(ctx, scope{canvas: in.ID}, database.Stmt(`
		SELECT z, x, y, layer_id, r2_key, size, updated_at FROM drawing_tile
		WHERE canvas_id = ? AND (z, x, y, coalesce(layer_id, '')) > (?, ?, ?, ?) ORDER BY z, x, y, coalesce(layer_id, '') LIMIT ?`,
		in.ID, after.Z, after.X, after.Y, after.LayerID, in.Limit+1))
	page := TilePage{Tiles: make([]Tile, min(len(rows), in.Limit))}
	for i, row := range rows[:len(page.Tiles)] {
		page.Tiles[i] = Tile{
			TileAddress: TileAddress{Z: int(row.Int(0)), X: int(row.Int(1)), Y: int(row.Int(2)), LayerID: row.Text(3)},
			ContentType: contentType(row.Text(4)), Size: row.Int(5), UpdatedAt: instant(row.Int(6)),
		}
	}
	if len(rows) > in.Limit {
		last := page.Tiles[in.Limit-1]
		page.Next = fmt.Sprintf(cursor+"-%s", last.Z, last.X, last.Y, last.LayerID)
	}
	return api.Reply(page, err)
}
