package policy

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"tidemark/internal/human"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/policy/internal/expr"
	"tidemark/shared/policy/internal/schema"
)

// An object stays while any row names it. released is true of the rows that, in a
// forecast, will have stopped naming theirs.
type releasedFunc func(o *objectColumn, row schema.Ref) string

func noneReleased(*objectColumn, schema.Ref) string { return expr.Never }

// stillNamed narrows a query for outbox keys to those that a row names as a key, in any
// column that the file knows.
func stillNamed(columns []*objectColumn, keys database.Statement, names *schema.Aliases, released releasedFunc) database.Statement {
	queries := []string{"SELECT '' WHERE 0"}
	for _, o := range columns {
		row, start := names.Of(o.table), expr.Literal(o.Bucket+"/"+o.Base)
		key := row.Column(o.key.Name)
		bare := "SELECT substr(name, length(" + start + ") + 1) AS bare FROM _tidemark_keys"
		// Some drivers store text as a blob, which equals no text.
		queries = append(queries, "SELECT "+start+" || "+key+" FROM "+row.From()+" WHERE "+key+
			" IN ("+bare+" UNION ALL SELECT CAST(bare AS BLOB) FROM ("+bare+"))"+expr.AndNot(released(o, row)))
	}
	return database.Stmt("WITH _tidemark_keys (name) AS (?) "+strings.Join(queries, " UNION "), keys)
}

// alsoNamed returns those of some outbox keys that a row names in another spelling, or that
// always stay. No index can find the first, so it reads every value that is not a plain key.
func alsoNamed(ctx context.Context, p *cleanup.Pass, s *schema.Schema, columns []*objectColumn, keys []string, names *schema.Aliases, released releasedFunc) ([]string, error) {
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
		for _, value := range o.standing {
			o.Names(value, note)
		}
		row, other := o.table.Own(), names.Of(o.table)
		live := ""
		if condition := released(o, other); condition != expr.Never {
			live = expr.AndNot(other.Exists(other.Is(row) + " AND " + condition))
		}
		value := row.Column(o.key.Name)
		query := "SELECT group_concat(hex(" + value + ")) FROM " + row.From() + " WHERE ? AND +" + value + " <> ''" + expr.AndNot(o.plain(row)) + live
		err := s.Scan(ctx, p, o.table, func(within database.Statement) (int, error) {
			results, err := p.Read(ctx, names.Complete(database.Stmt(query, within)))
			if err != nil {
				return 0, err
			}
			values := results[0].First().Text(0)
			for digits := range strings.SplitSeq(values, ",") {
				if text, err := s.DecodeText(digits); err == nil && len(text) > 0 {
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
			human.Count(int64(len(unsure)), "object"), unsure[0])
	}
	return named, nil
}
