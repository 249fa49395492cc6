-- The retention periods that every process on this database obeys. A name with no
-- row has its default.
CREATE TABLE cleanup_period (
    name        TEXT PRIMARY KEY,
    nanoseconds INTEGER NOT NULL CHECK (nanoseconds >= 0) -- the largest integer means forever
) WITHOUT ROWID;
