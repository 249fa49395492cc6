-- A job that should run on a schedule. The row keeps what it needs of the job's
-- runs, which may expire between one and the next.
CREATE TABLE run_expectation (
    owner       TEXT NOT NULL,
    name        TEXT NOT NULL,
    schedule    TEXT NOT NULL,
    grace_ms    INTEGER NOT NULL,
    timeout_ms  INTEGER NOT NULL, -- 0 for none
    declared_at INTEGER NOT NULL,
    since       INTEGER NOT NULL, -- when this schedule was first declared

    -- The newest run that has ended, unless it was skipped.
    last_run_id     INTEGER NOT NULL DEFAULT 0,
    last_started_at INTEGER NOT NULL DEFAULT 0,
    last_ended_at   INTEGER NOT NULL DEFAULT 0,
    last_failure    TEXT, -- NULL if it completed
    last_success_at INTEGER,

    -- A failure that no check has seen, which a success must not hide.
    unseen_failure    TEXT,
    unseen_failure_at INTEGER,

    -- When a check can next find something new. NULL means not until a run comes.
    check_at INTEGER,
    -- Counts changes, so that a check does not put off one that it has not seen.
    revision INTEGER NOT NULL DEFAULT 0,
    PRIMARY KEY (owner, name)
) WITHOUT ROWID;

CREATE INDEX idx_run_expectation_check ON run_expectation (check_at) WHERE check_at IS NOT NULL;

-- Trouble that has started and not yet ended.
CREATE TABLE alert (
    source  TEXT NOT NULL,
    owner   TEXT NOT NULL,
    name    TEXT NOT NULL,
    kind    TEXT NOT NULL,
    origin  TEXT NOT NULL, -- who last saw it, where not every process can
    seen_at INTEGER NOT NULL,
    PRIMARY KEY (source, owner, name)
) WITHOUT ROWID;

-- Messages that the hook has not yet taken.
CREATE TABLE alert_outbox (
    id         INTEGER PRIMARY KEY AUTOINCREMENT,
    event      TEXT NOT NULL CHECK (event IN ('started', 'ended')),
    source     TEXT NOT NULL,
    owner      TEXT NOT NULL,
    name       TEXT NOT NULL,
    kind       TEXT NOT NULL,
    detail     TEXT NOT NULL,
    noticed_at INTEGER NOT NULL,
    last_error TEXT
);

-- The lease of the process that is checking and delivering.
CREATE TABLE alert_lock (
    id        INTEGER PRIMARY KEY CHECK (id = 1),
    locked_at INTEGER NOT NULL,
    locked_by TEXT NOT NULL
);

CREATE TABLE expectation_guard (
    no_expectation    INTEGER CONSTRAINT no_expectation CHECK (no_expectation IS NULL),
    too_many_expected INTEGER CONSTRAINT too_many_expected CHECK (too_many_expected IS NULL)
);
