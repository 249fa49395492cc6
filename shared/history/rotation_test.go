package history_test

import (
	"tidemark/internal/testkit"
	"tidemark/shared/cleanup"
)

const (
	oldestSQL = "SELECT path FROM events WHERE session_key = ?1 ORDER BY id LIMIT 1"
	// danglingSQL counts the ids that a session or its moves name, and no event has.
	danglingSQL = `SELECT count(*) FROM (
			SELECT json_array(cursor_id, last_bd_from_id, last_bd_to_id) AS ids FROM sessions WHERE session_key = ?1
			UNION ALL SELECT json_array(from_id, to_id) FROM undo_moves WHERE session_key = ?1), json_each(ids) AS named
		WHERE named.value <> 0 AND NOT EXISTS (SELECT 1 FROM events WHERE events.id = named.value)`
)

func testRotation(s session) {
	other := session{s.Server, s.t, "bystander"}
	other.record("/kept")
	s.record(numbered(1, 10_000)...)
	s.wantRows(oldestSQL, "/d1")

	// The oldest rows stay for as long as the cursor and the moves name them.
	for i := 1; i <= 10; i++ {
		s.back(999, numbered(10_000-999*i, 10_000)[0])
	}
	s.back(999, "/d1")
	s.cancel("/d10")
	s.back(999, "/d1")

	s.record("/d10001")
	s.wantRows(countSQL, "10000")
	s.wantRows(oldestSQL, "/d2")
	s.wantRows(movesSQL, "")
	s.record(numbered(10_002, 10_500)...)
	s.wantRows(countSQL, "10000")
	s.wantRows(oldestSQL, "/d501")
	s.back(1, "/d10499")
	other.wantRows(eventsSQL, "/kept")
}

// The API never leaves a session over the cap, so the rows are added behind it.
// Any rotation then finds the referenced rows among those that it would drop.
func testRotationSparesReferences(s session) {
	s.deliver(1, 5)
	s.back(2, "/d3")
	s.back(2, "/d1")
	testkit.Exec(s.t, s.DB, `WITH RECURSIVE n (i) AS (SELECT 6 UNION ALL SELECT i + 1 FROM n WHERE i < 10005)
		INSERT INTO events (owner, session_key, seq, path, ts) SELECT 'tester', ?, i, CAST('/d' || i AS BLOB), 0 FROM n`, s.key)

	s.deliver(1, 5)
	session{s.Server, s.t, "neighbour"}.record("/elsewhere")
	clean(s.t, s.Server, cleanup.Request{})
	s.wantRows(countSQL, "10005")
	s.wantRows(danglingSQL, "0")
	s.cancel("/d3")
	s.back(1, "/d2")
	s.wantRows(danglingSQL, "0")

	// Even a record that adds no row lets go of them, in the batch that drops them.
	s.record("/d10005")
	s.wantRows(oldestSQL, "/d6")
	s.wantRows(danglingSQL, "0")
	s.back(1, "/d10004")
}
