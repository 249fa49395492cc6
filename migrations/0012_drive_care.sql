-- Keeping, checking, purging and exporting drives. Times are Unix nanoseconds. Nothing here reads
-- drive_item, drive_version or drive_block, which may have millions of rows.

-- A deleted drive gives up its name: name is then a slash and the id. removal is 1 while cleanup takes
-- its content, and 2 afterwards. The row stays, so that a device which comes back stops.
ALTER TABLE drive ADD COLUMN former_name TEXT NOT NULL DEFAULT '';
ALTER TABLE drive ADD COLUMN deleted_at INTEGER NOT NULL DEFAULT 0;
ALTER TABLE drive ADD COLUMN removal INTEGER NOT NULL DEFAULT 0;
CREATE INDEX idx_drive_deleted ON drive (deleted_at) WHERE deleted_at > 0 AND removal < 2;

-- The live files among the items up to the version counted_to, and their size.
ALTER TABLE drive ADD COLUMN files INTEGER NOT NULL DEFAULT 0;
ALTER TABLE drive ADD COLUMN file_bytes INTEGER NOT NULL DEFAULT 0;
ALTER TABLE drive ADD COLUMN counted_to INTEGER NOT NULL DEFAULT 0;

-- The tree of any time before forgotten_at may lack versions that have expired. For those that expired
-- before now, the last cleanup and the oldest version left each give a bound.
ALTER TABLE drive ADD COLUMN forgotten_at INTEGER NOT NULL DEFAULT 0;
UPDATE drive SET forgotten_at = min(
    changed_at,
    coalesce((SELECT min(replaced_at) - 1 FROM drive_version), changed_at),
    coalesce((SELECT last_attempt_at * 1000000 FROM cleanup_job WHERE name = 'drives'), changed_at))
WHERE EXISTS (SELECT 1 FROM cleanup_total WHERE job = 'drives' AND name = 'versions_deleted');

-- The last time that the drive's clock was taken for wrong and set back: from when, to when.
ALTER TABLE drive ADD COLUMN rewound_from INTEGER NOT NULL DEFAULT 0;
ALTER TABLE drive ADD COLUMN rewound_to INTEGER NOT NULL DEFAULT 0;

-- revision rises with every change that the export must hear of, and chain when the export must begin
-- again with a snapshot. expired_since is when the export came to hold a version that has expired.
ALTER TABLE drive ADD COLUMN revision INTEGER NOT NULL DEFAULT 1;
ALTER TABLE drive ADD COLUMN exported_revision INTEGER NOT NULL DEFAULT 0;
ALTER TABLE drive ADD COLUMN chain INTEGER NOT NULL DEFAULT 0;
ALTER TABLE drive ADD COLUMN expired_since INTEGER NOT NULL DEFAULT 0;
CREATE INDEX idx_drive_unexported ON drive (id) WHERE revision <> exported_revision;
CREATE INDEX idx_drive_expired_since ON drive (expired_since) WHERE expired_since > 0;

-- The objects of the export. A row with no drive is the deployment's manifest.
CREATE TABLE drive_segment (
    key      TEXT PRIMARY KEY,
    drive_id TEXT    NOT NULL,
    chain    INTEGER NOT NULL,
    n        INTEGER NOT NULL, -- its place in the chain, from 1
    through  INTEGER NOT NULL, -- the chain has the states up to this version
    complete INTEGER NOT NULL, -- that was all that the drive had
    size     INTEGER NOT NULL,
    UNIQUE (drive_id, chain, n)
) WITHOUT ROWID;

-- deletion is 'alone', 'with_folder', or empty if the device did not say. A kept version is a copy of an
-- old one, made when a device gave it up. An incomplete folder was deleted with something that has expired.
ALTER TABLE drive_item ADD COLUMN deletion TEXT NOT NULL DEFAULT '';
ALTER TABLE drive_version ADD COLUMN deletion TEXT NOT NULL DEFAULT '';
ALTER TABLE drive_version ADD COLUMN kept INTEGER NOT NULL DEFAULT 0;
ALTER TABLE drive_version ADD COLUMN incomplete INTEGER NOT NULL DEFAULT 0;

-- brings_list is 1 for the first change that has a certain list of blocks.
ALTER TABLE drive_staged ADD COLUMN deletion TEXT NOT NULL DEFAULT '';
ALTER TABLE drive_staged ADD COLUMN brings_list INTEGER NOT NULL DEFAULT 0;

-- A list of blocks is stored once for each drive. Its hash here is the file's, '@' and the drive's id.
-- While it has uses it counts as one use of each of its entries. Older rows of drive_item and
-- drive_version have a list of their own, and are not among its uses.
CREATE TABLE drive_list (
    hash  TEXT PRIMARY KEY,
    owner TEXT    NOT NULL,
    refs  INTEGER NOT NULL CHECK (refs >= 0)
) WITHOUT ROWID;

CREATE INDEX idx_drive_list_owner ON drive_list (owner);
CREATE INDEX idx_drive_list_unused ON drive_list (owner) WHERE refs = 0;

-- Apart, so that counting a use does not write megabytes.
CREATE TABLE drive_list_blocks (
    hash   TEXT PRIMARY KEY,
    blocks TEXT NOT NULL
);

DROP INDEX idx_drive_pack_sparse;
CREATE INDEX idx_drive_pack_sparse ON drive_pack (owner) WHERE state = 'live' AND live_bytes < block_bytes;
CREATE INDEX idx_drive_pack_small ON drive_pack (owner) WHERE state = 'live' AND size < 1048576;
CREATE INDEX idx_drive_pack_owner ON drive_pack (owner, state);

-- The folders that have synced. On an encrypted drive the name is sealed.
CREATE TABLE drive_device (
    drive_id  TEXT    NOT NULL,
    id        TEXT    NOT NULL,
    name      TEXT    NOT NULL,
    synced_at INTEGER NOT NULL,
    PRIMARY KEY (drive_id, id)
) WITHOUT ROWID;

-- The figures of a drive that is too large to measure within a request.
CREATE TABLE drive_measure (
    drive_id     TEXT PRIMARY KEY,
    wanted       INTEGER NOT NULL,
    revision     INTEGER NOT NULL DEFAULT 0,
    versions     INTEGER NOT NULL DEFAULT 0,
    stored_bytes INTEGER NOT NULL DEFAULT 0,
    saved_bytes  INTEGER NOT NULL DEFAULT 0
) WITHOUT ROWID;

CREATE INDEX idx_drive_measure_wanted ON drive_measure (drive_id) WHERE wanted = 1;

-- An item's states from up to a time were purged, so no device may have one kept again.
CREATE TABLE drive_purged (
    drive_id TEXT    NOT NULL,
    id       TEXT    NOT NULL,
    through  INTEGER NOT NULL,
    PRIMARY KEY (drive_id, id)
) WITHOUT ROWID;

-- The drives whose purged bytes are yet to be taken out of the store.
CREATE TABLE drive_scrub (
    owner    TEXT    NOT NULL,
    drive_id TEXT    NOT NULL,
    revision INTEGER NOT NULL,
    PRIMARY KEY (owner, drive_id)
) WITHOUT ROWID;

-- An owner whose index has been found wrong. kind is 'uses' or 'counts'.
CREATE TABLE drive_doubt (
    owner TEXT NOT NULL,
    kind  TEXT NOT NULL,
    PRIMARY KEY (owner, kind)
) WITHOUT ROWID;

-- A check counts the uses of an owner's blocks and lists afresh, in each drive up to recounted_to.
CREATE TABLE drive_recount_run (
    owner TEXT PRIMARY KEY,
    id    TEXT NOT NULL
) WITHOUT ROWID;

CREATE TABLE drive_recount (
    owner  TEXT    NOT NULL,
    hash   TEXT    NOT NULL,
    length INTEGER NOT NULL, -- 0 for a list
    uses   INTEGER NOT NULL,
    PRIMARY KEY (owner, hash)
) WITHOUT ROWID;

ALTER TABLE drive ADD COLUMN recounted_to INTEGER NOT NULL DEFAULT 0;

ALTER TABLE drive_guard ADD COLUMN drive_deleted INTEGER CONSTRAINT drive_deleted CHECK (drive_deleted IS NULL);
ALTER TABLE drive_guard ADD COLUMN too_many_blocks INTEGER CONSTRAINT too_many_blocks CHECK (too_many_blocks IS NULL);
ALTER TABLE drive_guard ADD COLUMN clock_behind INTEGER CONSTRAINT clock_behind CHECK (clock_behind IS NULL);
ALTER TABLE drive_guard ADD COLUMN overtaken INTEGER CONSTRAINT overtaken CHECK (overtaken IS NULL);
