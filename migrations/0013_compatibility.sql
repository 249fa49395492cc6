-- A later migration adds a row here if code that knows the schema only up to the version needs can go on
-- running on it. With no row, such code refuses the database.
CREATE TABLE schema_compatibility (
    version INTEGER PRIMARY KEY,
    needs   INTEGER NOT NULL
);
