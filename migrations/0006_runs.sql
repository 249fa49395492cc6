-- Each kind of run has a table. Ids are never reused and the server sets
-- terminal_at, because the archive's uniqueness and the export watermark depend
-- on both. A row has a terminal_at exactly when its status is terminal, so a
-- comparison with terminal_at is never true of a run that is still going.

CREATE TABLE cb_task_runs (
    id            INTEGER PRIMARY KEY AUTOINCREMENT,
    owner         TEXT NOT NULL,
    name          TEXT NOT NULL,
    status        TEXT NOT NULL CHECK (status IN ('running', 'completed', 'failed', 'skipped', 'canceled')),
    started_at    INTEGER NOT NULL,
    terminal_at   INTEGER CHECK ((terminal_at IS NULL) = (status = 'running')),
    duration_ms   INTEGER,
    error_message TEXT,
    input         TEXT,
    output        TEXT
);

CREATE INDEX idx_task_runs_terminal ON cb_task_runs (terminal_at) WHERE terminal_at IS NOT NULL;
CREATE INDEX idx_task_runs_running ON cb_task_runs (owner, started_at) WHERE status = 'running';
CREATE INDEX idx_task_runs_owner ON cb_task_runs (owner, started_at);
CREATE INDEX idx_task_runs_name ON cb_task_runs (owner, name, started_at);

CREATE TABLE cb_flow_runs (
    id            INTEGER PRIMARY KEY AUTOINCREMENT,
    owner         TEXT NOT NULL,
    name          TEXT NOT NULL,
    status        TEXT NOT NULL CHECK (status IN ('running', 'completed', 'failed', 'canceled')),
    started_at    INTEGER NOT NULL,
    terminal_at   INTEGER CHECK ((terminal_at IS NULL) = (status = 'running')),
    duration_ms   INTEGER,
    error_message TEXT,
    input         TEXT,
    output        TEXT
);

CREATE INDEX idx_flow_runs_terminal ON cb_flow_runs (terminal_at) WHERE terminal_at IS NOT NULL;
CREATE INDEX idx_flow_runs_running ON cb_flow_runs (owner, started_at) WHERE status = 'running';
CREATE INDEX idx_flow_runs_owner ON cb_flow_runs (owner, started_at);
CREATE INDEX idx_flow_runs_name ON cb_flow_runs (owner, name, started_at);

CREATE TABLE cb_step_runs (
    id            INTEGER PRIMARY KEY AUTOINCREMENT,
    owner         TEXT NOT NULL,
    name          TEXT NOT NULL,
    flow_id       INTEGER NOT NULL,
    flow_name     TEXT NOT NULL,
    status        TEXT NOT NULL CHECK (status IN ('running', 'completed', 'failed', 'skipped', 'canceled')),
    started_at    INTEGER NOT NULL,
    terminal_at   INTEGER CHECK ((terminal_at IS NULL) = (status = 'running')),
    duration_ms   INTEGER,
    error_message TEXT,
    input         TEXT,
    output        TEXT
);

CREATE INDEX idx_step_runs_terminal ON cb_step_runs (terminal_at) WHERE terminal_at IS NOT NULL;
CREATE INDEX idx_step_runs_running ON cb_step_runs (owner, started_at) WHERE status = 'running';
CREATE INDEX idx_step_runs_owner ON cb_step_runs (owner, started_at);
CREATE INDEX idx_step_runs_name ON cb_step_runs (owner, name, started_at);
CREATE INDEX idx_step_runs_flow ON cb_step_runs (flow_id, started_at);

CREATE TABLE cb_map_runs (
    id            INTEGER PRIMARY KEY AUTOINCREMENT,
    owner         TEXT NOT NULL,
    name          TEXT NOT NULL,
    flow_id       INTEGER NOT NULL,
    flow_name     TEXT NOT NULL,
    status        TEXT NOT NULL CHECK (status IN ('running', 'completed', 'failed', 'skipped', 'canceled')),
    started_at    INTEGER NOT NULL,
    terminal_at   INTEGER CHECK ((terminal_at IS NULL) = (status = 'running')),
    duration_ms   INTEGER,
    error_message TEXT,
    input         TEXT,
    output        TEXT
);

CREATE INDEX idx_map_runs_terminal ON cb_map_runs (terminal_at) WHERE terminal_at IS NOT NULL;
CREATE INDEX idx_map_runs_running ON cb_map_runs (owner, started_at) WHERE status = 'running';
CREATE INDEX idx_map_runs_owner ON cb_map_runs (owner, started_at);
CREATE INDEX idx_map_runs_name ON cb_map_runs (owner, name, started_at);
CREATE INDEX idx_map_runs_flow ON cb_map_runs (flow_id, started_at);

-- The archive tables share one shape. source_name is the task's or the flow's
-- name; name differs from it for a step or a map run.

CREATE TABLE cb_task_runs_archive (
    archived_at   INTEGER NOT NULL,
    source_table  TEXT NOT NULL,
    source_id     INTEGER NOT NULL,
    source_name   TEXT NOT NULL,
    owner         TEXT NOT NULL,
    name          TEXT NOT NULL,
    flow_id       INTEGER,
    status        TEXT NOT NULL,
    started_at    INTEGER NOT NULL,
    terminal_at   INTEGER NOT NULL,
    completed_at  INTEGER AS (iif(status = 'completed', terminal_at, NULL)),
    failed_at     INTEGER AS (iif(status = 'failed', terminal_at, NULL)),
    skipped_at    INTEGER AS (iif(status = 'skipped', terminal_at, NULL)),
    canceled_at   INTEGER AS (iif(status = 'canceled', terminal_at, NULL)),
    duration_ms   INTEGER,
    error_message TEXT,
    input         TEXT,
    output        TEXT,
    UNIQUE (source_table, source_id)
);

CREATE TABLE cb_flow_runs_archive (
    archived_at   INTEGER NOT NULL,
    source_table  TEXT NOT NULL,
    source_id     INTEGER NOT NULL,
    source_name   TEXT NOT NULL,
    owner         TEXT NOT NULL,
    name          TEXT NOT NULL,
    flow_id       INTEGER,
    status        TEXT NOT NULL,
    started_at    INTEGER NOT NULL,
    terminal_at   INTEGER NOT NULL,
    completed_at  INTEGER AS (iif(status = 'completed', terminal_at, NULL)),
    failed_at     INTEGER AS (iif(status = 'failed', terminal_at, NULL)),
    skipped_at    INTEGER AS (iif(status = 'skipped', terminal_at, NULL)),
    canceled_at   INTEGER AS (iif(status = 'canceled', terminal_at, NULL)),
    duration_ms   INTEGER,
    error_message TEXT,
    input         TEXT,
    output        TEXT,
    UNIQUE (source_table, source_id)
);

CREATE TABLE cb_step_runs_archive (
    archived_at   INTEGER NOT NULL,
    source_table  TEXT NOT NULL,
    source_id     INTEGER NOT NULL,
    source_name   TEXT NOT NULL,
    owner         TEXT NOT NULL,
    name          TEXT NOT NULL,
    flow_id       INTEGER,
    status        TEXT NOT NULL,
    started_at    INTEGER NOT NULL,
    terminal_at   INTEGER NOT NULL,
    completed_at  INTEGER AS (iif(status = 'completed', terminal_at, NULL)),
    failed_at     INTEGER AS (iif(status = 'failed', terminal_at, NULL)),
    skipped_at    INTEGER AS (iif(status = 'skipped', terminal_at, NULL)),
    canceled_at   INTEGER AS (iif(status = 'canceled', terminal_at, NULL)),
    duration_ms   INTEGER,
    error_message TEXT,
    input         TEXT,
    output        TEXT,
    UNIQUE (source_table, source_id)
);

CREATE TABLE cb_map_runs_archive (
    archived_at   INTEGER NOT NULL,
    source_table  TEXT NOT NULL,
    source_id     INTEGER NOT NULL,
    source_name   TEXT NOT NULL,
    owner         TEXT NOT NULL,
    name          TEXT NOT NULL,
    flow_id       INTEGER,
    status        TEXT NOT NULL,
    started_at    INTEGER NOT NULL,
    terminal_at   INTEGER NOT NULL,
    completed_at  INTEGER AS (iif(status = 'completed', terminal_at, NULL)),
    failed_at     INTEGER AS (iif(status = 'failed', terminal_at, NULL)),
    skipped_at    INTEGER AS (iif(status = 'skipped', terminal_at, NULL)),
    canceled_at   INTEGER AS (iif(status = 'canceled', terminal_at, NULL)),
    duration_ms   INTEGER,
    error_message TEXT,
    input         TEXT,
    output        TEXT,
    UNIQUE (source_table, source_id)
);

-- Every row of the table source_name up to (last_terminal_at, last_source_id) is
-- in the object store.
CREATE TABLE cb_archive_export_state (
    source_name      TEXT PRIMARY KEY,
    last_terminal_at INTEGER NOT NULL DEFAULT 0,
    last_source_id   INTEGER NOT NULL DEFAULT 0,
    updated_at       INTEGER NOT NULL DEFAULT 0
) WITHOUT ROWID;

INSERT INTO cb_archive_export_state (source_name) VALUES ('cb_task_runs'), ('cb_flow_runs'), ('cb_step_runs'), ('cb_map_runs');

CREATE TABLE run_guard (
    no_run       INTEGER CONSTRAINT no_run CHECK (no_run IS NULL),
    run_finished INTEGER CONSTRAINT run_finished CHECK (run_finished IS NULL)
);

-- How much of each lifetime counter has gone to CloudWatch, which wants
-- increments from processes that remember nothing.
CREATE TABLE metrics_reported (
    job   TEXT NOT NULL,
    name  TEXT NOT NULL,
    value INTEGER NOT NULL,
    PRIMARY KEY (job, name)
) WITHOUT ROWID;
