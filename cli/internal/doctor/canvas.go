package doctor

import (
	"context"
	"errors"

	"tidemark/shared/canvas"
	"tidemark/shared/catalog"
)

// tile is a PNG of one black pixel.
const tile = "\x89PNG\x0d\x0a\x1a\x0a\x00\x00\x00\x0dIHDR\x00\x00\x00\x01\x00\x00\x00\x01\x08\x00\x00\x00\x00\x3a\x7e\x9bU\x00\x00\x00\x0a" +
	"IDAT\x78\x9c\x63\x60\x00\x00\x00\x02\x00\x01H\xaf\xa4\x71\x00\x00\x00\x00IEND\xaeB\x60\x82"

func (s *subject) tryCanvases(ctx context.Context) (string, error) {
	made, err := s.client.CreateCanvas(ctx, s.name)
	if err != nil {
		return "", s.explain(catalog.CanvasCreate, err)
	}
	if _, err := s.client.PutTile(ctx, made.ID, canvas.TileAddress{}, []byte(tile)); err != nil {
		return "", s.explain(catalog.TilePut, err)
	}
	got, err := s.client.Tile(ctx, made.ID, canvas.TileAddress{})
	if err != nil {
		return "", s.explain(catalog.TileGet, err)
	}
	if string(got) != tile {
		return "", errors.New("the tile came back changed; check that the gateway passes binary bodies, with payload version 2.0")
	}
	return "stored a tile and read it back", nil
}
