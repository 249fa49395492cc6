package canvas

import (
	"cmp"
	"context"

	"tidemark/shared/api"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

type createLayerInput struct {
	ID   string `path:"id"`
	Body *CreateRequest
}

type layerInput struct {
	ID    string `path:"id"`
	Layer string `path:"layer"`
}

func (s *Service) createLayer(ctx context.Context, in *createLayerInput) (*api.Body[Layer], error) {
	layer := Layer{ID: s.newID(), CanvasID: in.ID, Name: cmp.Or(in.Body, &CreateRequest{}).Name, CreatedAt: instant(s.config.Now().UnixMilli())}
	row, err := s.write(ctx, scope{canvas: in.ID}, database.Stmt("SELECT ?", database.JSON{Value: layer}),
		canvasFull.Require("SELECT count(*) < ? FROM layer WHERE canvas_id = ?", maxLayers, in.ID),
		database.Stmt("INSERT INTO layer (id, canvas_id, name, created_at) VALUES (?, ?, ?, ?)", layer.ID, in.ID, layer.Name, layer.CreatedAt.UnixMilli()))
	if err == nil {
		err = row.JSON(0, &layer)
	}
	return api.Reply(layer, err)
}

func (s *Service) layers(ctx context.Context, at scope) ([]Layer, error) {
	rows, err := s.read(ctx, at, database.Stmt(
		"SELECT id, name, created_at FROM layer WHERE canvas_id = ? AND ? IN ('', id) ORDER BY rowid", at.canvas, at.layer))
	layers := make([]Layer, len(rows))
	for i, row := range rows {
		layers[i] = Layer{ID: row.Text(0), CanvasID: at.canvas, Name: row.Text(1), CreatedAt: instant(row.Int(2))}
	}
	return layers, err
}

func (s *Service) listLayers(ctx context.Context, in *canvasInput) (*api.Body[Layers], error) {
	layers, err := s.layers(ctx, scope{canvas: in.ID})
	return api.Reply(Layers{Layers: layers}, err)
}

func (s *Service) getLayer(ctx context.Context, in *layerInput) (*api.Body[Layer], error) {
	layers, err := s.layers(ctx, scope{canvas: in.ID, layer: in.Layer})
	if err != nil {
		return nil, err
	}
	return api.Reply(layers[0], nil)
}

func (s *Service) deleteLayer(ctx context.Context, in *layerInput) (*struct{}, error) {
	tiles := database.Stmt("FROM drawing_tile WHERE canvas_id = ? AND layer_id = ?", in.ID, in.Layer)
	_, err := s.write(ctx, scope{canvas: in.ID, layer: in.Layer}, database.Statement{},
		cleanup.Enqueue(jobName, database.Stmt("SELECT r2_key, size ?", tiles)),
		database.Stmt("DELETE ?", tiles),
		database.Stmt("DELETE FROM layer WHERE canvas_id = ? AND id = ?", in.ID, in.Layer))
	return nil, err
}
