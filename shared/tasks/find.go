package tasks

import (
	"context"
	"fmt"
	"strings"

	"tidemark/shared/api"
	"tidemark/shared/database"
)

const markLength = 32

func checkMark(location, mark string) error {
	if len(mark) != markLength || strings.Trim(mark, "0123456789abcdef") != "" {
		return api.Invalid(location, "a mark is %d hex digits in lower case", markLength)
	}
	return nil
}

// mark is no change to the plan, and leaves last_updated_at alone. The oldest marks make room.
func (s *Service) mark(ctx context.Context, r MarkRequest) (Session, error) {
	sc, err := scopeOfID(ctx, r.Session)
	if err != nil {
		return Session{}, err
	}
	for i, mark := range r.Marks {
		if err := checkMark(fmt.Sprintf("body.marks[%d]", i), mark); err != nil {
			return Session{}, err
		}
	}
	results, err := database.Repeat(ctx, s.db, database.Stmt(`UPDATE task_session SET marks = (
			SELECT json_group_array(value) FROM (
				SELECT value FROM (SELECT value, key AS age FROM json_each(?1) UNION ALL SELECT value, key + ?2 FROM json_each(task_session.marks))
				GROUP BY value ORDER BY min(age) LIMIT ?3))
		WHERE sid = ?4 RETURNING `+sessionColumns, database.JSON{Value: r.Marks}, len(r.Marks), maxMarks, sc.session()))
	if err != nil {
		return Session{}, err
	} else if len(results[0]) == 0 {
		return Session{}, sc.missing()
	}
	return readSession(results[0].First()), nil
}

// find leaves the choice among its matches to the caller, who can see the disk.
func (s *Service) find(ctx context.Context, r FindRequest) (Matches, error) {
	// Each list has a blank where the place is of the other kind.
	hashes, marks := make([]string, len(r.Places)), make([]string, len(r.Places))
	for i, place := range r.Places {
		location := fmt.Sprintf("body.places[%d]", i)
		if place.Mark == "" {
			dir, err := parseDirectory(location, place.Dir, place.DirBase64)
			if err != nil {
				return Matches{}, err
			}
			hashes[i] = dir.hash()
			continue
		}
		if place != (Place{Mark: place.Mark}) {
			return Matches{}, api.Invalid(location, "give either dir or mark")
		} else if err := checkMark(location+".mark", place.Mark); err != nil {
			return Matches{}, err
		}
		marks[i] = place.Mark
	}
	owner := api.Owner(ctx)
	// The places are materialized so that SQLite indexes them, and reads each session's marks once.
	rows, err := database.Query(ctx, s.db, database.Stmt(`WITH wanted AS MATERIALIZED (SELECT key AS place, value AS mark FROM json_each(?) WHERE value <> '')
		SELECT `+sessionColumns+`, place, is_attached, substr(goal_title, 1, 100), marks FROM (
			SELECT place, is_attached, sid AS found FROM (?)
			UNION ALL SELECT wanted.place, 0, s.sid
				FROM task_session s INDEXED BY idx_task_session_marks CROSS JOIN json_each(s.marks) m CROSS JOIN wanted
				WHERE s.owner = ? AND s.state = 'active' AND s.marks <> '[]' AND wanted.mark = m.value
		) CROSS JOIN task_session WHERE sid = found ORDER BY place, is_attached, last_updated_at DESC, sid DESC LIMIT ?`,
		database.JSON{Value: marks}, activeIn(owner, hashes...), owner, maxMatches))
	if err != nil {
		return Matches{}, err
	}
	matches := make([]Match, len(rows))
	for i, row := range rows {
		matches[i] = Match{Session: readSession(row), Place: int(row.Int(afterSession)), Attached: row.Bool(afterSession + 1), GoalTitle: row.Text(afterSession + 2)}
		if err := row.JSON(afterSession+3, &matches[i].Marks); err != nil {
			return Matches{}, err
		}
	}
	return Matches{Matches: matches}, nil
}
