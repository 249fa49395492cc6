-- last_used_at is written once in an hour at most.
ALTER TABLE token ADD COLUMN label TEXT NOT NULL DEFAULT '';
ALTER TABLE token ADD COLUMN last_used_at INTEGER;

CREATE INDEX idx_token_owner ON token (owner, id);

CREATE TABLE token_guard (
    owner_removed INTEGER CONSTRAINT owner_removed CHECK (owner_removed IS NULL)
);
