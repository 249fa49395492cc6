package canvas

import (
	"cmp"
	"context"
	"time"

	"tidemark/shared/api"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

// canvasJSON is a row as the one value that an idempotent write can remember.
// SQLite's JSON rounds a real to 15 digits, so the position is printed in full.
var canvasJSON = database.Stmt(`json_object('id', id, 'name', name, 'created', created_at, 'tile_count', tile_count, 'ogp_image_key', ogp_image_key,
	'share_lat', json(nullif(quote(share_lat), 'NULL')), 'share_lng', json(nullif(quote(share_lng), 'NULL')),
	'share_zoom', json(nullif(quote(share_zoom), 'NULL')), 'expiring', `+expiring+`, 'period', (?))`, cleanup.StoredPeriod(canvasAge))

func selectCanvas(id string) database.Statement {
	return database.Stmt("SELECT ? FROM canvas WHERE id = ?", canvasJSON, id)
}

func (s *Service) decode(row database.Row) (Canvas, error) {
	var stored struct {
		Canvas
		Created  int64  `json:"created"`
		Expiring int    `json:"expiring"`
		Period   *int64 `json:"period"`
	}
	err := row.JSON(0, &stored)
	c := stored.Canvas
	c.CreatedAt = instant(stored.Created)
	if period := s.config.Keep.InForce(canvasAge, stored.Period); stored.Expiring != 0 && period != cleanup.Forever {
		c.ExpiresAt = new(c.CreatedAt.Add(time.Duration(period)))
	}
	return c, err
}

// change applies statements to a canvas, and answers with it.
func (s *Service) change(ctx context.Context, id string, statements ...database.Statement) (*api.Body[Canvas], error) {
	row, err := s.write(ctx, scope{canvas: id}, selectCanvas(id), statements...)
	if err != nil {
		return nil, err
	}
	return api.Reply(s.decode(row))
}

type canvasInput struct {
	ID string `path:"id"`
}

func (s *Service) create(ctx context.Context, in *api.Body[*CreateRequest]) (*api.Body[Canvas], error) {
	id, now := s.newID(), s.config.Now()
	outcome, err := api.Once(ctx, s.config.DB, api.Write{Now: now, Result: selectCanvas(id), Statements: []database.Statement{
		database.Stmt("INSERT INTO canvas (id, owner, name, created_at) VALUES (?, ?, ?, ?)",
			id, api.Owner(ctx), cmp.Or(in.Body, &CreateRequest{}).Name, now.UnixMilli()),
	}})
	if err != nil {
		return nil, err
	}
	return api.Reply(s.decode(outcome.Result))
}

func (s *Service) get(ctx context.Context, in *canvasInput) (*api.Body[Canvas], error) {
	rows, err := s.read(ctx, scope{canvas: in.ID}, selectCanvas(in.ID))
	if err != nil {
		return nil, err
	}
	return api.Reply(s.decode(rows.First()))
}

type listInput struct {
	After string `query:"after" maxLength:"100"`
	Limit int    `query:"limit" default:"100" minimum:"1" maximum:"1000"`
}

func (s *Service) list(ctx context.Context, in *listInput) (*api.Body[Page], error) {
	const afterEveryID = "~"
	rows, err := database.Query(ctx, s.config.DB, database.Stmt(
		"SELECT ? FROM canvas WHERE owner = ? AND id < ? ORDER BY id DESC LIMIT ?", canvasJSON,
		api.Owner(ctx), cmp.Or(in.After, afterEveryID), in.Limit+1))
	if err != nil {
		return nil, err
	}
	page := Page{Canvases: make([]Canvas, min(len(rows), in.Limit))}
	for i := range page.Canvases {
		if page.Canvases[i], err = s.decode(rows[i]); err != nil {
			return nil, err
		}
	}
	if len(rows) > in.Limit {
		page.Next = page.Canvases[in.Limit-1].ID
	}
	return api.Reply(page, nil)
}

func (s *Service) delete(ctx context.Context, in *canvasInput) (*struct{}, error) {
	_, err := s.write(ctx, scope{canvas: in.ID}, database.Statement{},
		cleanup.Enqueue(jobName, objectsOf(database.Stmt("?", in.ID))),
		database.Stmt("DELETE FROM drawing_tile WHERE canvas_id = ?", in.ID),
		database.Stmt("DELETE FROM layer WHERE canvas_id = ?", in.ID),
		database.Stmt("DELETE FROM canvas WHERE id = ?", in.ID))
	return nil, err
}

// objectsOf is the query for the key and size of every image of some canvases.
func objectsOf(ids database.Statement) database.Statement {
	return database.Stmt(`SELECT r2_key, size FROM drawing_tile WHERE canvas_id IN (?1)
		UNION ALL SELECT ogp_image_key, ogp_image_size FROM canvas WHERE id IN (?1)`, ids)
}

type shareInput struct {
	ID   string `path:"id"`
	Body Position
}

func (s *Service) share(ctx context.Context, in *shareInput) (*api.Body[Canvas], error) {
	return s.change(ctx, in.ID, database.Stmt("UPDATE canvas SET share_lat = ?, share_lng = ?, share_zoom = ? WHERE id = ?",
		in.Body.Lat, in.Body.Lng, in.Body.Zoom, in.ID))
}

func (s *Service) unshare(ctx context.Context, in *canvasInput) (*api.Body[Canvas], error) {
	return s.change(ctx, in.ID, database.Stmt("UPDATE canvas SET share_lat = NULL, share_lng = NULL, share_zoom = NULL WHERE id = ?", in.ID))
}
