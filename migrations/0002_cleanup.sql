-- The lease. Times here and in deletion_record are ISO 8601 text, in UTC.
CREATE TABLE cleanup_lock (
    id        INTEGER PRIMARY KEY CHECK (id = 1),
    locked_at TEXT NOT NULL,
    locked_by TEXT NOT NULL
);

CREATE TABLE cleanup_guard (
    lease_lost INTEGER CONSTRAINT lease_lost CHECK (lease_lost IS NULL)
);

CREATE TABLE cleanup_job (
    name            TEXT PRIMARY KEY,
    state           TEXT NOT NULL CHECK (state IN ('done', 'unfinished', 'failed')),
    last_attempt_at INTEGER NOT NULL,
    last_success_at INTEGER,
    last_error      TEXT,
    backlog         INTEGER NOT NULL DEFAULT 0
) WITHOUT ROWID;

CREATE TABLE cleanup_cursor (
    job   TEXT NOT NULL,
    name  TEXT NOT NULL,
    value TEXT NOT NULL,
    PRIMARY KEY (job, name)
) WITHOUT ROWID;

-- Objects whose rows are gone. A key leaves when the store confirms its delete.
CREATE TABLE cleanup_outbox (
    job        TEXT NOT NULL,
    object_key TEXT NOT NULL,
    size       INTEGER NOT NULL,
    attempts   INTEGER NOT NULL DEFAULT 0,
    last_error TEXT,
    PRIMARY KEY (job, object_key)
) WITHOUT ROWID;

-- One row per cleanup. It is written first and grows with each batch, so it is
-- true of a run that was killed; such a run has no duration_ms.
CREATE TABLE deletion_record (
    id                      TEXT PRIMARY KEY,
    executed_at             TEXT NOT NULL CONSTRAINT executed_at_is_iso CHECK (
                                executed_at GLOB '[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]T*'
                                AND unixepoch(executed_at) IS NOT NULL),
    canvases_deleted        INTEGER NOT NULL DEFAULT 0 CHECK (canvases_deleted >= 0),
    tiles_deleted           INTEGER NOT NULL DEFAULT 0 CHECK (tiles_deleted >= 0),
    layers_deleted          INTEGER NOT NULL DEFAULT 0 CHECK (layers_deleted >= 0),
    ogp_images_deleted      INTEGER NOT NULL DEFAULT 0 CHECK (ogp_images_deleted >= 0),
    total_tiles_before      INTEGER NOT NULL DEFAULT 0 CHECK (total_tiles_before >= 0),
    total_tiles_after       INTEGER NOT NULL DEFAULT 0 CHECK (total_tiles_after >= 0),
    storage_reclaimed_bytes INTEGER NOT NULL DEFAULT 0 CHECK (storage_reclaimed_bytes >= 0),
    orphaned_tiles_deleted  INTEGER NOT NULL DEFAULT 0 CHECK (orphaned_tiles_deleted >= 0),
    orphaned_ogp_deleted    INTEGER NOT NULL DEFAULT 0 CHECK (orphaned_ogp_deleted >= 0),
    errors_encountered      TEXT CONSTRAINT errors_are_an_array CHECK (
                                errors_encountered IS NULL
                                OR (json_valid(errors_encountered) AND json_type(errors_encountered) = 'array')),
    duration_ms             INTEGER CHECK (duration_ms IS NULL OR duration_ms >= 0),
    CONSTRAINT tiles_add_up CHECK (total_tiles_after = total_tiles_before - tiles_deleted - orphaned_tiles_deleted)
);

CREATE INDEX idx_deletion_record_executed_at ON deletion_record (executed_at DESC);

-- The jobs that a cleanup took up, and whether it saw each to its end.
CREATE TABLE deletion_job (
    record_id TEXT NOT NULL,
    job       TEXT NOT NULL,
    state     TEXT NOT NULL,
    PRIMARY KEY (record_id, job)
) WITHOUT ROWID;

-- Every job's counters. Those that share a name with a column of
-- deletion_record are added there too.
CREATE TABLE deletion_count (
    record_id TEXT NOT NULL,
    job       TEXT NOT NULL,
    name      TEXT NOT NULL,
    value     INTEGER NOT NULL CHECK (value >= 0),
    PRIMARY KEY (record_id, job, name)
) WITHOUT ROWID;

-- What each job had left in store when the cleanup ended.
CREATE TABLE deletion_gauge (
    record_id TEXT NOT NULL,
    job       TEXT NOT NULL,
    name      TEXT NOT NULL,
    value     INTEGER NOT NULL,
    PRIMARY KEY (record_id, job, name)
) WITHOUT ROWID;

-- Lifetime sums, so that metrics need no scan and outlive old records. The
-- empty job holds the engine's own: runs, errors and duration_ms.
CREATE TABLE cleanup_total (
    job   TEXT NOT NULL,
    name  TEXT NOT NULL,
    value INTEGER NOT NULL,
    PRIMARY KEY (job, name)
) WITHOUT ROWID;

INSERT INTO cleanup_total VALUES ('', 'runs', 0), ('', 'errors', 0), ('', 'duration_ms', 0);

-- One insert into this view adds n to a counter everywhere that it is kept.
CREATE VIEW cleanup_tally (record_id, job, name, n) AS SELECT record_id, job, name, value FROM deletion_count;

CREATE TRIGGER cleanup_tally_add INSTEAD OF INSERT ON cleanup_tally WHEN NEW.n > 0
BEGIN
    INSERT INTO deletion_count VALUES (NEW.record_id, NEW.job, NEW.name, NEW.n)
        ON CONFLICT (record_id, job, name) DO UPDATE SET value = value + excluded.value;
    INSERT INTO cleanup_total VALUES (NEW.job, NEW.name, NEW.n)
        ON CONFLICT (job, name) DO UPDATE SET value = value + excluded.value;
    UPDATE deletion_record SET
        canvases_deleted        = canvases_deleted + NEW.n * (NEW.name = 'canvases_deleted'),
        tiles_deleted           = tiles_deleted + NEW.n * (NEW.name = 'tiles_deleted'),
        layers_deleted          = layers_deleted + NEW.n * (NEW.name = 'layers_deleted'),
        ogp_images_deleted      = ogp_images_deleted + NEW.n * (NEW.name = 'ogp_images_deleted'),
        storage_reclaimed_bytes = storage_reclaimed_bytes + NEW.n * (NEW.name = 'storage_reclaimed_bytes'),
        orphaned_tiles_deleted  = orphaned_tiles_deleted + NEW.n * (NEW.name = 'orphaned_tiles_deleted'),
        orphaned_ogp_deleted    = orphaned_ogp_deleted + NEW.n * (NEW.name = 'orphaned_ogp_deleted'),
        total_tiles_before      = total_tiles_before + NEW.n * (NEW.name IN ('tiles_deleted', 'orphaned_tiles_deleted'))
    WHERE id = NEW.record_id;
END;

-- The total before is derived, so the equation holds beside concurrent writers.
CREATE TRIGGER deletion_gauge_tiles AFTER INSERT ON deletion_gauge WHEN NEW.name = 'total_tiles'
BEGIN
    UPDATE deletion_record SET
        total_tiles_after  = NEW.value,
        total_tiles_before = NEW.value + tiles_deleted + orphaned_tiles_deleted
    WHERE id = NEW.record_id;
END;

CREATE TRIGGER deletion_record_opened AFTER INSERT ON deletion_record
BEGIN
    UPDATE cleanup_total SET value = value + 1 WHERE job = '' AND name = 'runs';
END;

CREATE TRIGGER deletion_record_updated AFTER UPDATE OF errors_encountered, duration_ms ON deletion_record
BEGIN
    UPDATE cleanup_total
    SET value = value + max(0, coalesce(json_array_length(NEW.errors_encountered), 0) - coalesce(json_array_length(OLD.errors_encountered), 0))
    WHERE job = '' AND name = 'errors';
    UPDATE cleanup_total SET value = value + max(0, coalesce(NEW.duration_ms, 0) - coalesce(OLD.duration_ms, 0))
    WHERE job = '' AND name = 'duration_ms';
END;

CREATE TRIGGER deletion_record_expired AFTER DELETE ON deletion_record
BEGIN
    DELETE FROM deletion_job WHERE record_id = OLD.id;
    DELETE FROM deletion_count WHERE record_id = OLD.id;
    DELETE FROM deletion_gauge WHERE record_id = OLD.id;
END;
