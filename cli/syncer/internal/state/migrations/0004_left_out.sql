-- The folders of the drive that this device leaves out.
CREATE TABLE left_out (
    path    TEXT PRIMARY KEY,
    item_id TEXT NOT NULL -- by which a rename is followed; empty for a copy that stayed behind under an old name
) WITHOUT ROWID;
