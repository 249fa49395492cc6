-- Further directories that use a session: a JSON array of hashes like dir_hash.
ALTER TABLE task_session ADD COLUMN attached TEXT NOT NULL DEFAULT '[]';

-- What a client knows the session's directory by at another path: a JSON array of hashes, newest first.
ALTER TABLE task_session ADD COLUMN marks TEXT NOT NULL DEFAULT '[]';

-- Lookups scan these, and so pass over the sessions that have nothing to match.
CREATE INDEX idx_task_session_attached ON task_session (owner, archived_at, sid, attached) WHERE attached <> '[]';
CREATE INDEX idx_task_session_marks ON task_session (owner, sid, marks) WHERE state = 'active' AND marks <> '[]';

ALTER TABLE task_guard ADD COLUMN dir_taken INTEGER CONSTRAINT dir_taken CHECK (dir_taken IS NULL);

INSERT INTO schema_compatibility VALUES (16, 15);
