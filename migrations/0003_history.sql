-- Directory changes. seq numbers a session's events without gaps, so that going
-- back and rotating are arithmetic and never count rows. Ids are not reused, as
-- clients send them back as preconditions.
CREATE TABLE events (
    id          INTEGER PRIMARY KEY AUTOINCREMENT,
    owner       TEXT NOT NULL,
    session_key TEXT NOT NULL,
    seq         INTEGER NOT NULL,
    path        BLOB NOT NULL,
    ts          INTEGER NOT NULL,
    UNIQUE (owner, session_key, seq)
);

CREATE TABLE sessions (
    owner           TEXT NOT NULL,
    session_key     TEXT NOT NULL,
    cursor_id       INTEGER NOT NULL,
    last_bd_delta   INTEGER NOT NULL DEFAULT 0,
    last_bd_from_id INTEGER NOT NULL DEFAULT 0,
    last_bd_to_id   INTEGER NOT NULL DEFAULT 0,
    last_bd_armed   INTEGER NOT NULL DEFAULT 0,
    last_seen_at    INTEGER NOT NULL,
    PRIMARY KEY (owner, session_key)
) WITHOUT ROWID;

CREATE INDEX idx_sessions_last_seen_at ON sessions (last_seen_at);

-- The stack of moves that can be cancelled.
CREATE TABLE undo_moves (
    id          INTEGER PRIMARY KEY AUTOINCREMENT,
    owner       TEXT NOT NULL,
    session_key TEXT NOT NULL,
    from_id     INTEGER NOT NULL,
    to_id       INTEGER NOT NULL,
    created_at  INTEGER NOT NULL
);

CREATE INDEX idx_undo_moves_session ON undo_moves (owner, session_key);
CREATE INDEX idx_undo_moves_created_at ON undo_moves (created_at);

-- Visits summed over an owner's sessions, for searching. folded is the path in
-- lower case.
CREATE TABLE directories (
    owner           TEXT NOT NULL,
    path            BLOB NOT NULL,
    folded          TEXT NOT NULL,
    visits          INTEGER NOT NULL,
    last_visited_at INTEGER NOT NULL,
    PRIMARY KEY (owner, path)
) WITHOUT ROWID;

CREATE INDEX idx_directories_last_visited_at ON directories (last_visited_at);

-- The number of the last visit that each spool has delivered to a session.
CREATE TABLE history_source (
    owner       TEXT NOT NULL,
    session_key TEXT NOT NULL,
    source      TEXT NOT NULL,
    delivered   INTEGER NOT NULL,
    PRIMARY KEY (owner, session_key, source)
) WITHOUT ROWID;

CREATE TABLE history_guard (
    delivered  INTEGER CONSTRAINT delivered CHECK (delivered IS NULL),
    no_session INTEGER CONSTRAINT no_session CHECK (no_session IS NULL),
    changed    INTEGER CONSTRAINT changed CHECK (changed IS NULL),
    no_move    INTEGER CONSTRAINT no_move CHECK (no_move IS NULL)
);
