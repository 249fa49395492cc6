-- Times are Unix milliseconds unless a column says otherwise.

CREATE TABLE meta (
    key   TEXT PRIMARY KEY,
    value NOT NULL
) WITHOUT ROWID;

-- Every object key starts with deployment_id, so deployments can share a bucket.
INSERT INTO meta VALUES
    ('deployment_id', lower(hex(randomblob(8)))),
    ('created_at', unixepoch() * 1000);

CREATE TABLE token (
    hash       TEXT PRIMARY KEY, -- SHA-256 of the secret, in hex
    id         TEXT NOT NULL UNIQUE,
    owner      TEXT NOT NULL,
    admin      INTEGER NOT NULL CHECK (admin IN (0, 1)),
    created_at INTEGER NOT NULL,
    revoked_at INTEGER
) WITHOUT ROWID;

-- A browser that has signed in. It ends with its token.
CREATE TABLE dashboard_session (
    hash       TEXT PRIMARY KEY, -- SHA-256 of the cookie, in hex
    token_id   TEXT NOT NULL,
    expires_at INTEGER NOT NULL
) WITHOUT ROWID;

-- The result of each write that is not repeatable by nature, stored in the
-- write's own batch.
CREATE TABLE idempotency (
    owner       TEXT NOT NULL,
    key         TEXT NOT NULL,
    fingerprint TEXT NOT NULL,
    result,     -- of whatever type the write gave it
    created_at  INTEGER NOT NULL,
    UNIQUE (owner, key)
);

CREATE INDEX idx_idempotency_created_at ON idempotency (created_at);

CREATE TABLE core_guard (
    already_applied INTEGER CONSTRAINT already_applied CHECK (already_applied IS NULL)
);
