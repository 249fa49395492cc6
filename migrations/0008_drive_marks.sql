-- Privacy and conflict marks of drive items. A column with no CHECK is added without reading a row.

-- privacy is 'group', 'owner', or empty for public. conflict is a mark as JSON, or empty.
ALTER TABLE drive_item ADD COLUMN privacy TEXT NOT NULL DEFAULT '';
ALTER TABLE drive_item ADD COLUMN conflict TEXT NOT NULL DEFAULT '';

ALTER TABLE drive_version ADD COLUMN privacy TEXT NOT NULL DEFAULT '';
ALTER TABLE drive_version ADD COLUMN conflict TEXT NOT NULL DEFAULT '';

-- Here empty means that the change does not say, and privacy may be 'public'.
ALTER TABLE drive_staged ADD COLUMN privacy TEXT NOT NULL DEFAULT '';
ALTER TABLE drive_staged ADD COLUMN conflict TEXT NOT NULL DEFAULT '';
