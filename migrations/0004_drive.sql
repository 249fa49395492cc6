-- Drives. Times here are Unix nanoseconds, which is what file times need.

CREATE TABLE drive (
    id         TEXT PRIMARY KEY,
    owner      TEXT    NOT NULL,
    name       TEXT    NOT NULL,
    seq        INTEGER NOT NULL DEFAULT 0, -- the newest version; each changed item takes one
    horizon    INTEGER NOT NULL DEFAULT 0, -- tombstones up to this version may be gone
    stamp      TEXT    NOT NULL DEFAULT '',
    changed_at INTEGER NOT NULL,
    UNIQUE (owner, name)
) WITHOUT ROWID;

-- The stamps that a drive can vouch for. A database restored from a backup lacks the later ones.
CREATE TABLE drive_commit (
    drive_id      TEXT    NOT NULL,
    stamp         TEXT    NOT NULL,
    superseded_at INTEGER, -- NULL for the newest, which is never removed
    PRIMARY KEY (drive_id, stamp)
) WITHOUT ROWID;

CREATE INDEX idx_drive_commit_superseded ON drive_commit (superseded_at) WHERE superseded_at IS NOT NULL;

-- The tree, with a tombstone for each deleted item. mtime is -1 for what has none.
CREATE TABLE drive_item (
    drive_id   TEXT    NOT NULL,
    seq        INTEGER NOT NULL,
    id         TEXT    NOT NULL,
    parent_id  TEXT    NOT NULL,
    name       TEXT    NOT NULL,
    name_key   TEXT    NOT NULL, -- the name in NFC
    type       TEXT    NOT NULL,
    hash       TEXT    NOT NULL,
    size       INTEGER NOT NULL,
    executable INTEGER NOT NULL,
    mtime      INTEGER NOT NULL,
    target     TEXT    NOT NULL,
    etag       TEXT    NOT NULL,
    changed_at INTEGER NOT NULL,
    deleted    INTEGER NOT NULL,
    blocks     TEXT -- JSON, for a file of several blocks; a lone block is hash and size
);

CREATE UNIQUE INDEX idx_drive_item_id ON drive_item (drive_id, id);
CREATE UNIQUE INDEX idx_drive_item_seq ON drive_item (drive_id, seq);
-- Not unique: names may cross within a commit, which checks them once all its changes are made.
CREATE INDEX idx_drive_item_name ON drive_item (drive_id, parent_id, name_key) WHERE deleted = 0;
CREATE INDEX idx_drive_item_tombstone ON drive_item (changed_at) WHERE deleted = 1;

-- Every past state of an item, true from changed_at until replaced_at.
CREATE TABLE drive_version (
    drive_id    TEXT    NOT NULL,
    seq         INTEGER NOT NULL,
    id          TEXT    NOT NULL,
    parent_id   TEXT    NOT NULL,
    name        TEXT    NOT NULL,
    name_key    TEXT    NOT NULL,
    type        TEXT    NOT NULL,
    hash        TEXT    NOT NULL,
    size        INTEGER NOT NULL,
    executable  INTEGER NOT NULL,
    mtime       INTEGER NOT NULL,
    target      TEXT    NOT NULL,
    etag        TEXT    NOT NULL,
    changed_at  INTEGER NOT NULL,
    deleted     INTEGER NOT NULL, -- a delete is what ended it
    replaced_at INTEGER NOT NULL,
    blocks      TEXT
);

CREATE UNIQUE INDEX idx_drive_version_seq ON drive_version (drive_id, seq);
CREATE INDEX idx_drive_version_id ON drive_version (drive_id, id);
CREATE INDEX idx_drive_version_name ON drive_version (drive_id, parent_id, name_key);
CREATE INDEX idx_drive_version_replaced ON drive_version (replaced_at);

-- A pack is pending from when its URL is signed, live once committed, and dead when no block is
-- read from it any more. Its key is packs/{id}.zip.
CREATE TABLE drive_pack (
    id          TEXT PRIMARY KEY,
    owner       TEXT    NOT NULL,
    state       TEXT    NOT NULL CHECK (state IN ('pending', 'live', 'dead')),
    since       INTEGER NOT NULL,
    size        INTEGER NOT NULL,
    block_bytes INTEGER NOT NULL DEFAULT 0, -- of all the blocks in it
    live_bytes  INTEGER NOT NULL DEFAULT 0, -- of those that drive_block places here
    missing     INTEGER NOT NULL DEFAULT 0  -- the store was found not to have it, or to have damaged it
) WITHOUT ROWID;

CREATE INDEX idx_drive_pack_pending ON drive_pack (since) WHERE state = 'pending';
CREATE INDEX idx_drive_pack_dead ON drive_pack (since) WHERE state = 'dead';
CREATE INDEX idx_drive_pack_sparse ON drive_pack (id) WHERE state = 'live' AND block_bytes - 2 * live_bytes > 0;
CREATE INDEX idx_drive_pack_missing ON drive_pack (owner) WHERE state = 'live' AND missing = 1;

-- One row: the size of all live and dead packs.
CREATE TABLE drive_total (bytes INTEGER NOT NULL);
INSERT INTO drive_total VALUES (0);

-- Rows lie in the order they were stored, so counting the uses of an upload rewrites few pages.
CREATE TABLE drive_block (
    owner    TEXT    NOT NULL,
    hash     TEXT    NOT NULL,
    pack_id  TEXT    NOT NULL,
    position INTEGER NOT NULL,
    length   INTEGER NOT NULL,
    refs     INTEGER NOT NULL CHECK (refs >= 0), -- uses by live items and by versions
    -- When it was stored, while it waits for its first use; 0 once it has had one.
    stored_at INTEGER NOT NULL,
    lost     INTEGER NOT NULL DEFAULT 0,
    UNIQUE (owner, hash)
);

CREATE INDEX idx_drive_block_pack ON drive_block (pack_id);
CREATE INDEX idx_drive_block_unused ON drive_block (stored_at) WHERE refs = 0;
CREATE INDEX idx_drive_block_lost ON drive_block (owner) WHERE lost = 1;

-- Scratch space, empty between batches: libSQL has no temporary tables.
CREATE TABLE drive_staged (
    n          INTEGER PRIMARY KEY,
    id         TEXT,
    if_match   TEXT,
    parent_id  TEXT,
    name       TEXT,
    name_key   TEXT,
    type       TEXT,
    hash       TEXT,
    target     TEXT,
    size       INTEGER,
    mtime      INTEGER,
    source     INTEGER,
    executable INTEGER,
    deleted    INTEGER,
    blocks     TEXT
);

CREATE TABLE drive_guard (
    no_drive      INTEGER CONSTRAINT no_drive CHECK (no_drive IS NULL),
    unknown_stamp INTEGER CONSTRAINT unknown_stamp CHECK (unknown_stamp IS NULL),
    etag_differs  INTEGER CONSTRAINT etag_differs CHECK (etag_differs IS NULL),
    no_parent     INTEGER CONSTRAINT no_parent CHECK (no_parent IS NULL),
    name_taken    INTEGER CONSTRAINT name_taken CHECK (name_taken IS NULL),
    not_empty     INTEGER CONSTRAINT not_empty CHECK (not_empty IS NULL),
    makes_cycle   INTEGER CONSTRAINT makes_cycle CHECK (makes_cycle IS NULL),
    block_missing INTEGER CONSTRAINT block_missing CHECK (block_missing IS NULL),
    pack_gone     INTEGER CONSTRAINT pack_gone CHECK (pack_gone IS NULL),
    pack_in_use   INTEGER CONSTRAINT pack_in_use CHECK (pack_in_use IS NULL)
);
