-- A database for each owner. Every database has the whole schema; these tables have rows only in the
-- deployment's own. Times are Unix milliseconds unless a column says otherwise.

-- Where an owner's rows are. One with no row here is in the deployment's database.
CREATE TABLE owner_database (
    id             INTEGER PRIMARY KEY AUTOINCREMENT,
    owner          TEXT    NOT NULL UNIQUE,
    state          TEXT    NOT NULL CHECK (state IN ('shared', 'creating', 'own', 'removing', 'removed')),
    address        TEXT    NOT NULL DEFAULT '', -- for a shared owner, where a move is copying to
    schema_version INTEGER NOT NULL DEFAULT 0,

    -- The newest attempt at a move, which alone may go on. Writes wait until frozen_until, in seconds by the
    -- database's clock. leftovers is 1 from the end of a move until the old copy has been deleted.
    move_attempt INTEGER NOT NULL DEFAULT 0,
    frozen_until INTEGER NOT NULL DEFAULT 0,
    leftovers    INTEGER NOT NULL DEFAULT 0,

    -- When a removal began. The row outlives it by a day, to refuse requests that are still on their way.
    removed_at INTEGER,

    -- The owner's database may be written to until active_until without a word here. revision counts such
    -- words, so that a visit does not put off what it has not seen.
    active_until INTEGER NOT NULL DEFAULT 0,
    revision     INTEGER NOT NULL DEFAULT 0,
    -- When a schedule must next open it. NULL means never.
    cleanup_at   INTEGER,
    alerts_at    INTEGER
);

CREATE INDEX idx_owner_database_cleanup ON owner_database (cleanup_at) WHERE cleanup_at IS NOT NULL;
CREATE INDEX idx_owner_database_alerts ON owner_database (alerts_at) WHERE alerts_at IS NOT NULL;
CREATE INDEX idx_owner_database_active ON owner_database (active_until) WHERE state = 'own';
CREATE INDEX idx_owner_database_removed ON owner_database (removed_at) WHERE removed_at IS NOT NULL;
CREATE INDEX idx_owner_database_leftovers ON owner_database (leftovers) WHERE leftovers = 1;

-- What the last cleanup of an owner's database left.
CREATE TABLE owner_cleanup (
    owner    TEXT PRIMARY KEY,
    noted_by TEXT NOT NULL, -- the holder of the lease
    record   TEXT NOT NULL, -- the deployment's record that it was a part of
    resume   TEXT NOT NULL, -- the owner's own record, if that is unfinished
    totals   TEXT NOT NULL, -- JSON: the lifetime counters that the deployment's audit has been given
    gauges   TEXT NOT NULL, -- JSON
    undone   TEXT           -- JSON: the jobs that failed or are unfinished, if any
) WITHOUT ROWID;

CREATE INDEX idx_owner_cleanup_undone ON owner_cleanup (owner) WHERE undone IS NOT NULL;

-- The gauges of owner_cleanup, summed.
CREATE TABLE owner_gauge (
    job   TEXT    NOT NULL,
    name  TEXT    NOT NULL,
    value INTEGER NOT NULL,
    PRIMARY KEY (job, name)
) WITHOUT ROWID;

-- What the dashboard and the metrics show of an owner's database, so that they need not open it.
CREATE TABLE owner_summary (
    owner          TEXT PRIMARY KEY,
    taken_at       INTEGER NOT NULL DEFAULT 0,
    stored_bytes   INTEGER NOT NULL DEFAULT 0,
    has_drives     INTEGER NOT NULL DEFAULT 0,
    export_lag     INTEGER NOT NULL DEFAULT 0,
    last_run_at    INTEGER NOT NULL DEFAULT 0,
    alerts_waiting INTEGER NOT NULL DEFAULT 0,
    alerts_error   TEXT    NOT NULL DEFAULT '',
    runs           TEXT, -- JSON
    expected       TEXT  -- JSON
);

CREATE INDEX idx_owner_summary_lag ON owner_summary (export_lag) WHERE export_lag > 0;
CREATE INDEX idx_owner_summary_runs ON owner_summary (last_run_at) WHERE last_run_at > 0;
CREATE INDEX idx_owner_summary_alerts ON owner_summary (alerts_waiting) WHERE alerts_waiting > 0;
CREATE INDEX idx_owner_summary_expected ON owner_summary (owner) WHERE expected IS NOT NULL;

CREATE TABLE owner_guard (
    elsewhere INTEGER CONSTRAINT elsewhere CHECK (elsewhere IS NULL),
    overtaken INTEGER CONSTRAINT overtaken CHECK (overtaken IS NULL)
);

-- Another period changes when each database has work, and must reach its copy of the periods.
CREATE TRIGGER cleanup_period_added AFTER INSERT ON cleanup_period
BEGIN
    UPDATE owner_database SET cleanup_at = 0, revision = revision + 1 WHERE state = 'own';
END;

CREATE TRIGGER cleanup_period_changed AFTER UPDATE ON cleanup_period WHEN NEW.nanoseconds <> OLD.nanoseconds
BEGIN
    UPDATE owner_database SET cleanup_at = 0, revision = revision + 1 WHERE state = 'own';
END;

CREATE TRIGGER cleanup_period_removed AFTER DELETE ON cleanup_period
BEGIN
    UPDATE owner_database SET cleanup_at = 0, revision = revision + 1 WHERE state = 'own';
END;
