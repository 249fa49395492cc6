package schema

import (
	"context"

	"tidemark/shared/database"
	"tidemark/shared/policy/internal/expr"
)

// KeyRange narrows a condition to at most span rows, from a key on or with none from the
// start. It also returns the key that follows them, or nil at the end of the table.
func (s *Schema) KeyRange(ctx context.Context, db Reader, t *Table, rows database.Statement, from []Value, span int) (_ database.Statement, next []Value, err error) {
	row := t.Own()
	if rows, err = s.compareKey(t, rows, ">=", from); err != nil {
		return rows, nil, err
	}
	results, err := db.Read(ctx, database.Stmt("SELECT "+row.SpellKey()+" FROM "+row.From()+" WHERE ? ORDER BY "+row.ExactKey()+" LIMIT 1 OFFSET ?", rows, span))
	if err != nil || len(results[0]) == 0 {
		return rows, nil, err
	}
	for i := range t.Key {
		next = append(next, ReadValue(results[0][0], i))
	}
	rows, err = s.compareKey(t, rows, "<", next)
	return rows, next, err
}

// compareKey narrows a condition, unless the key is empty.
func (s *Schema) compareKey(t *Table, rows database.Statement, operator string, key []Value) (database.Statement, error) {
	if len(key) != len(t.Key) {
		return rows, nil
	}
	args := []any{rows}
	for _, v := range key {
		operand, err := v.SQL(s)
		if err != nil {
			return rows, err
		}
		args = append(args, operand)
	}
	return database.Stmt("? AND ("+t.Own().Key()+") "+operator+" ("+expr.List(t.Key, func(k indexColumn) string { return "?" + k.Collate() })+")", args...), nil
}

// Scan reads all of a table, range by range, so that no read lasts long. read returns
// how many bytes it got, by which the next range is sized.
func (s *Schema) Scan(ctx context.Context, db Reader, t *Table, read func(rows database.Statement) (bytes int, err error)) error {
	const firstSpan = 250
	var from []Value
	for span := firstSpan; ; {
		rows, next, err := s.KeyRange(ctx, db, t, database.Stmt("1"), from, span)
		if err != nil {
			return err
		}
		bytes, err := read(rows)
		switch {
		case err != nil && span > firstSpan && ctx.Err() == nil:
			span = firstSpan // The rows may have become much larger.
		case err != nil || next == nil:
			return err
		default:
			from, span = next, min(4*span, SpanFor(span, bytes))
		}
	}
}

// SpanFor returns how many rows to read at once, if some took so many bytes. It aims well
// within a libSQL server's limits.
func SpanFor(rows, bytes int) int {
	const answerBytes, mostRows = 3 << 19, 50_000
	return max(1, min(rows*answerBytes/max(bytes, 1), mostRows))
}

// LastFirst is the ORDER BY that starts with a table's greatest key.
func (r Ref) LastFirst() string {
	return expr.List(r.Table.Key, func(k indexColumn) string { return r.Column(k.Name) + k.Collate() + " DESC" })
}
