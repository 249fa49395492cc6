-- Compressed blocks and encrypted drives. A column with no CHECK is added without reading a row.

-- length stays that of the plain bytes, or for a sealed block is that rounded up. codec is 'zstd',
-- 'sealed', or empty for plain bytes, whose stored_length is 0. crc is the CRC-32 of a sealed block as
-- it is stored. The byte counts in drive_pack are of the stored form.
ALTER TABLE drive_block ADD COLUMN codec TEXT NOT NULL DEFAULT '';
ALTER TABLE drive_block ADD COLUMN stored_length INTEGER NOT NULL DEFAULT 0;
ALTER TABLE drive_block ADD COLUMN crc INTEGER NOT NULL DEFAULT 0;

-- Both are empty unless the drive is encrypted. Only devices read the keyring.
ALTER TABLE drive ADD COLUMN key_id TEXT NOT NULL DEFAULT '';
ALTER TABLE drive ADD COLUMN keyring TEXT NOT NULL DEFAULT '';

-- When the drive was last used, to within a day, by a client that can only cut files at 4 MiB. Until
-- now every client was one, and a device that is yet to be upgraded needs a token to come back.
ALTER TABLE drive ADD COLUMN fixed_cuts_at INTEGER NOT NULL DEFAULT 0;
UPDATE drive SET fixed_cuts_at = unixepoch() * 1000000000 WHERE owner IN (SELECT owner FROM token WHERE revoked_at IS NULL);

-- On an encrypted drive, all that the other columns leave out of an item.
ALTER TABLE drive_item ADD COLUMN sealed TEXT NOT NULL DEFAULT '';
ALTER TABLE drive_version ADD COLUMN sealed TEXT NOT NULL DEFAULT '';
ALTER TABLE drive_staged ADD COLUMN sealed TEXT NOT NULL DEFAULT '';

ALTER TABLE drive_guard ADD COLUMN key_needed INTEGER CONSTRAINT key_needed CHECK (key_needed IS NULL);
ALTER TABLE drive_guard ADD COLUMN wrongly_sealed INTEGER CONSTRAINT wrongly_sealed CHECK (wrongly_sealed IS NULL);
