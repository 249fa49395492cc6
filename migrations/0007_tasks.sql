CREATE TABLE task_session (
    sid              TEXT PRIMARY KEY, -- a ULID
    owner            TEXT NOT NULL,
    dir_path         TEXT NOT NULL,    -- for display; dir_hash covers the exact bytes
    dir_hash         TEXT NOT NULL,
    state            TEXT NOT NULL,
    created_at       INTEGER NOT NULL,
    archived_at      INTEGER,
    last_updated_at  INTEGER NOT NULL,
    evt_seq          INTEGER NOT NULL DEFAULT 0,
    goal_updated_at  INTEGER,          -- NULL until a goal is set
    goal_title       TEXT,
    goal_description TEXT
);

CREATE UNIQUE INDEX idx_task_session_active ON task_session (owner, dir_hash) WHERE state = 'active';

-- These two list sessions, newest first, over all directories and for one.
CREATE INDEX idx_task_session_time ON task_session (owner, archived_at, sid);
CREATE INDEX idx_task_session_dir ON task_session (owner, dir_hash, archived_at, sid);

CREATE TABLE task (
    sid         TEXT NOT NULL,
    created_seq INTEGER NOT NULL,
    id          TEXT NOT NULL,
    content_key TEXT NOT NULL, -- hash of the text it was added with; edits leave it alone
    status      TEXT NOT NULL,
    created_at  INTEGER NOT NULL,
    updated_at  INTEGER NOT NULL,
    title       TEXT NOT NULL,
    description TEXT NOT NULL,
    PRIMARY KEY (sid, created_seq),
    UNIQUE (sid, id),
    UNIQUE (sid, content_key)
) WITHOUT ROWID;

CREATE INDEX idx_task_status ON task (sid, status, created_seq);

CREATE TABLE task_event (
    sid     TEXT NOT NULL,
    seq     INTEGER NOT NULL,
    at      INTEGER NOT NULL,
    type    TEXT NOT NULL,
    reason  TEXT,
    cmd     TEXT NOT NULL,
    payload TEXT NOT NULL, -- JSON, as the API returns it
    PRIMARY KEY (sid, seq)
) WITHOUT ROWID;

-- The counter moves only with an event, so the sequence can have no gap.
CREATE TRIGGER task_event_appended AFTER INSERT ON task_event BEGIN
    UPDATE task_session SET evt_seq = max(evt_seq, NEW.seq), last_updated_at = max(last_updated_at, NEW.at) WHERE sid = NEW.sid;
END;

CREATE TABLE task_guard (
    session_inactive INTEGER CONSTRAINT session_inactive CHECK (session_inactive IS NULL),
    session_full     INTEGER CONSTRAINT session_full CHECK (session_full IS NULL),
    goal_present     INTEGER CONSTRAINT goal_present CHECK (goal_present IS NULL),
    goal_absent      INTEGER CONSTRAINT goal_absent CHECK (goal_absent IS NULL),
    task_absent      INTEGER CONSTRAINT task_absent CHECK (task_absent IS NULL),
    task_id_taken    INTEGER CONSTRAINT task_id_taken CHECK (task_id_taken IS NULL),
    status_differs   INTEGER CONSTRAINT status_differs CHECK (status_differs IS NULL)
);
