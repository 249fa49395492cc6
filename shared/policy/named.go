package policy

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

// An object stays while any row names it. released is true of the rows that, in a
// forecast, will have stopped naming theirs.
type releasedFunc func(o *objectColumn, row ref) string

func noneReleased(*objectColumn, ref) string { return never }

// stillNamed narrows a query for outbox keys to those that a row names as a key, in any
// column that the file knows.
func stillNamed(columns []*objectColumn, keys database.Statement, names *aliases, released releasedFunc) database.Statement {
	queries := []string{"SELECT '' WHERE 0"}
	for _, o := range columns {
		row, start := names.of(o.table), literal(o.Bucket+"/"+o.Base)
		key := row.column(o.key.name)
		bare := "SELECT substr(name, length(" + start + ") + 1) AS bare FROM _tidemark_keys"
		// Some drivers store text as a blob, which equals no text.
		queries = append(queries, "SELECT "+start+" || "+key+" FROM "+row.from()+" WHERE "+key+
			" IN ("+bare+" UNION ALL SELECT CAST(bare AS BLOB) FROM ("+bare+"))"+andNot(released(o, row)))
	}
	return database.Stmt("WITH _tidemark_keys (name) AS (?) "+strings.Join(queries, " UNION "), keys)
}

// alsoNamed returns those of some outbox keys that a row names in another spelling. No
// index can find those, so it reads every value that is not a plain key.
func alsoNamed(ctx context.Context, p *cleanup.Pass, s *schema, columns []*objectColumn, keys []string, names *aliases, released releasedFunc) ([]string, error) {
	asked := make(map[string]bool, len(keys))
	for _, key := range keys {
		asked[key] = true
	}
	// guessed has each key that is named, and whether only by a guess.
	guessed := map[string]bool{}
	note := func(object string, guess bool) {
		if onlyGuessed, seen := guessed[object]; asked[object] && (onlyGuessed || !seen) {
			guessed[object] = guess
		}
	}
	for _, o := range columns {
		w, other := overTable(p, s, o.table), names.of(o.table)
		live := ""
		if condition := released(o, other); condition != never {
			live = andNot(other.exists(other.is(w.row()) + " AND " + condition))
		}
		value := w.row().column(o.key.name)
		query := "SELECT group_concat(hex(" + value + ")) FROM " + w.row().from() + " WHERE ? AND +" + value + " <> ''" + andNot(o.plain(w.row())) + live
		err := w.scan(ctx, func(in window) (int, error) {
			results, err := p.Read(ctx, database.Stmt(query, in.rows))
			if err != nil {
				return 0, err
			}
			values := results[0].First().Text(0)
			for digits := range strings.SplitSeq(values, ",") {
				if text, err := s.decodeText(digits); err == nil && len(text) > 0 {
					o.Names(string(text), note)
				}
			}
			return len(values), nil
		})
		if err != nil {
			return nil, fmt.Errorf("look for rows that name the objects: %w", err)
		}
	}
	named := slices.Sorted(maps.Keys(guessed))
	if unsure := slices.DeleteFunc(slices.Clone(named), func(key string) bool { return !guessed[key] }); len(unsure) > 0 {
		p.Warnf("kept %s, such as %q, that a remaining row may name by a URL or a relative key; base_url and key_base say what such values mean",
			counted(int64(len(unsure)), "object"), unsure[0])
	}
	return named, nil
}
