-- Names the drive's key, or is empty for a drive that is not encrypted.
ALTER TABLE folder ADD COLUMN key_id TEXT NOT NULL DEFAULT '';
