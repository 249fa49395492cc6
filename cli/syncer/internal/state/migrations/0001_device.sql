-- Times are Unix nanoseconds. Paths are relative to the folder, in NFC.

-- One row: what ties this database to a folder and a drive.
CREATE TABLE folder (
    one          INTEGER PRIMARY KEY CHECK (one = 1),
    path         BLOB    NOT NULL,
    inode        INTEGER NOT NULL,
    marker_id    TEXT    NOT NULL,
    generation   INTEGER NOT NULL,
    drive_id     TEXT    NOT NULL,
    drive_name   TEXT    NOT NULL,
    realm        TEXT    NOT NULL,
    marker_ctime INTEGER NOT NULL, -- which a copy of the folder cannot have
    idle         TEXT    NOT NULL -- a digest of a scan that needed nothing done, until anything else is stored
);

-- What the folder and the drive last agreed on.
CREATE TABLE baseline (
    path              TEXT PRIMARY KEY,
    drive_id          TEXT NOT NULL,
    item_id           TEXT NOT NULL,
    parent_id         TEXT,
    item_type         TEXT NOT NULL CHECK (item_type IN ('file', 'folder', 'symlink', 'root')),
    local_hash        TEXT,
    remote_hash       TEXT,
    size              INTEGER,
    mtime             INTEGER,
    synced_at         INTEGER NOT NULL CHECK (synced_at > 0),
    etag              TEXT,
    mode              INTEGER NOT NULL,
    ctime             INTEGER NOT NULL,
    inode             INTEGER NOT NULL,
    read_at           INTEGER NOT NULL, -- when local_hash was last known to be true
    remote_executable INTEGER NOT NULL,
    remote_mtime      INTEGER NOT NULL,
    remote_changed_at INTEGER NOT NULL,
    mount             INTEGER NOT NULL, -- a file system was mounted on this folder
    blocks            TEXT              -- JSON, for a file of several blocks
) WITHOUT ROWID;

CREATE UNIQUE INDEX idx_baseline_item ON baseline (drive_id, item_id);
CREATE INDEX idx_baseline_parent ON baseline (parent_id);

-- The drive as of the delta token, as a log of changed items. A change waits here until it has been
-- applied, so a path that keeps failing does not hold the token back. It is only ever read whole.
CREATE TABLE remote_log (
    n     INTEGER PRIMARY KEY,
    items BLOB NOT NULL
);

CREATE TABLE delta_tokens (
    drive_id   TEXT PRIMARY KEY,
    token      TEXT    NOT NULL,
    updated_at INTEGER NOT NULL CHECK (updated_at > 0),
    stamp      TEXT    NOT NULL -- the newest commit seen, this device's own included
);

CREATE TABLE conflicts (
    id            TEXT PRIMARY KEY,
    drive_id      TEXT    NOT NULL,
    item_id       TEXT,
    path          TEXT    NOT NULL,
    conflict_type TEXT    NOT NULL CHECK (conflict_type IN ('edit_edit', 'edit_delete', 'create_create')),
    detected_at   INTEGER NOT NULL CHECK (detected_at > 0),
    local_hash    TEXT,
    remote_hash   TEXT,
    local_mtime   INTEGER,
    remote_mtime  INTEGER,
    resolution    TEXT    NOT NULL DEFAULT 'unresolved'
                  CHECK (resolution IN ('unresolved', 'keep_both', 'keep_local', 'keep_remote', 'manual')),
    resolved_at   INTEGER,
    resolved_by   TEXT CHECK (resolved_by IN ('user', 'auto') OR resolved_by IS NULL),
    history       TEXT,
    copy_path     TEXT -- where the local version was put
);

CREATE INDEX idx_conflicts_resolution ON conflicts (resolution);
