CREATE TABLE canvas (
    id             TEXT PRIMARY KEY,
    owner          TEXT NOT NULL,
    name           TEXT NOT NULL DEFAULT '',
    created_at     INTEGER NOT NULL,
    tile_count     INTEGER NOT NULL DEFAULT 0,
    share_lat      REAL,
    share_lng      REAL,
    share_zoom     REAL,
    ogp_image_key  TEXT,
    ogp_image_size INTEGER NOT NULL DEFAULT 0
) WITHOUT ROWID;

CREATE INDEX idx_canvas_owner ON canvas (owner, id);
CREATE UNIQUE INDEX idx_canvas_ogp_image_key ON canvas (ogp_image_key) WHERE ogp_image_key IS NOT NULL;

-- Only canvases that can expire are in here, so old shared ones cost cleanup
-- nothing. A query must spell the condition the same way to use it.
CREATE INDEX idx_canvas_expiring ON canvas (created_at)
    WHERE (tile_count = 0 OR (share_lat IS NULL AND share_lng IS NULL AND share_zoom IS NULL));

CREATE TABLE layer (
    id         TEXT NOT NULL,
    canvas_id  TEXT NOT NULL,
    name       TEXT NOT NULL DEFAULT '',
    created_at INTEGER NOT NULL,
    UNIQUE (canvas_id, id)
);

CREATE TABLE drawing_tile (
    canvas_id  TEXT NOT NULL,
    layer_id   TEXT, -- NULL for a tile on the canvas itself
    z          INTEGER NOT NULL,
    x          INTEGER NOT NULL,
    y          INTEGER NOT NULL,
    r2_key     TEXT NOT NULL UNIQUE,
    size       INTEGER NOT NULL,
    updated_at INTEGER NOT NULL
);

CREATE UNIQUE INDEX idx_drawing_tile_position ON drawing_tile (canvas_id, z, x, y, coalesce(layer_id, ''));

-- Counters over all owners, so that the audit needs no scan.
CREATE TABLE canvas_total (
    id    INTEGER PRIMARY KEY CHECK (id = 1),
    tiles INTEGER NOT NULL,
    bytes INTEGER NOT NULL
);

INSERT INTO canvas_total VALUES (1, 0, 0);

-- The ids that tiles or layers name but no canvas has. The API leaves none; an
-- edit by hand can. Noting them as they arise spares cleanup a daily join over
-- every tile.
CREATE TABLE canvas_missing (
    id TEXT PRIMARY KEY
) WITHOUT ROWID;

CREATE TABLE canvas_guard (
    no_canvas   INTEGER CONSTRAINT no_canvas CHECK (no_canvas IS NULL),
    no_layer    INTEGER CONSTRAINT no_layer CHECK (no_layer IS NULL),
    canvas_full INTEGER CONSTRAINT canvas_full CHECK (canvas_full IS NULL)
);

CREATE TRIGGER drawing_tile_added AFTER INSERT ON drawing_tile
BEGIN
    UPDATE canvas SET tile_count = tile_count + 1 WHERE id = NEW.canvas_id;
    UPDATE canvas_total SET tiles = tiles + 1, bytes = bytes + NEW.size WHERE id = 1;
    INSERT INTO canvas_missing SELECT NEW.canvas_id
        WHERE NOT EXISTS (SELECT 1 FROM canvas WHERE id = NEW.canvas_id) ON CONFLICT DO NOTHING;
END;

CREATE TRIGGER drawing_tile_replaced AFTER UPDATE OF size ON drawing_tile
BEGIN
    UPDATE canvas_total SET bytes = bytes + NEW.size - OLD.size WHERE id = 1;
END;

CREATE TRIGGER drawing_tile_moved AFTER UPDATE OF canvas_id ON drawing_tile
BEGIN
    UPDATE canvas SET tile_count = tile_count - 1 WHERE id = OLD.canvas_id;
    UPDATE canvas SET tile_count = tile_count + 1 WHERE id = NEW.canvas_id;
    INSERT INTO canvas_missing SELECT NEW.canvas_id
        WHERE NOT EXISTS (SELECT 1 FROM canvas WHERE id = NEW.canvas_id) ON CONFLICT DO NOTHING;
END;

CREATE TRIGGER drawing_tile_removed AFTER DELETE ON drawing_tile
BEGIN
    UPDATE canvas SET tile_count = tile_count - 1 WHERE id = OLD.canvas_id;
    UPDATE canvas_total SET tiles = tiles - 1, bytes = bytes - OLD.size WHERE id = 1;
END;

-- A canvas that is put back finds its tiles again.
CREATE TRIGGER canvas_added AFTER INSERT ON canvas
BEGIN
    UPDATE canvas SET tile_count = (SELECT count(*) FROM drawing_tile WHERE canvas_id = NEW.id) WHERE id = NEW.id;
    UPDATE canvas_total SET bytes = bytes + NEW.ogp_image_size WHERE id = 1;
    DELETE FROM canvas_missing WHERE id = NEW.id;
END;

CREATE TRIGGER canvas_image_replaced AFTER UPDATE OF ogp_image_size ON canvas
BEGIN
    UPDATE canvas_total SET bytes = bytes + NEW.ogp_image_size - OLD.ogp_image_size WHERE id = 1;
END;

CREATE TRIGGER canvas_removed AFTER DELETE ON canvas
BEGIN
    UPDATE canvas_total SET bytes = bytes - OLD.ogp_image_size WHERE id = 1;
    INSERT INTO canvas_missing SELECT OLD.id
        WHERE EXISTS (SELECT 1 FROM drawing_tile WHERE canvas_id = OLD.id) OR EXISTS (SELECT 1 FROM layer WHERE canvas_id = OLD.id)
        ON CONFLICT DO NOTHING;
END;
