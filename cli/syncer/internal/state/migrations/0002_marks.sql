-- How private the folder and the drive agreed a path to be: 0 public, 1 group only, 2 owner only.
ALTER TABLE baseline ADD COLUMN privacy INTEGER NOT NULL DEFAULT 0;

-- Not 0 for a file whose delete a watch holds back: how many files there were at the time.
ALTER TABLE baseline ADD COLUMN held INTEGER NOT NULL DEFAULT 0;
CREATE INDEX idx_baseline_held ON baseline (held) WHERE held > 0;

-- The device that found the conflict.
ALTER TABLE conflicts ADD COLUMN device TEXT NOT NULL DEFAULT '';

-- The log has none of the privacy that other devices may have committed, so the drive is listed again.
UPDATE delta_tokens SET token = '';
