package database

import "strings"

// Statement is one SQL statement, or a fragment of one, with its arguments.
type Statement struct {
	SQL  string
	Args []any
}

// Stmt makes a statement. Parameters are written ?N, which may repeat and may
// leave arguments unused, or as a plain ?, one for each argument.
//
// An argument is nil, a boolean, a number, UTF-8 text, a []byte (nil is NULL), a
// pointer to one of these, a [JSON] value, or another Statement. The last is
// spliced in as SQL with its own arguments, which is how conditions and
// subqueries are shared.
func Stmt(sql string, args ...any) Statement {
	return Statement{SQL: sql, Args: args}
}

// JSON is an argument sent as the JSON text of its value. Bulk rows travel
// this way, to json_each.
type JSON struct {
	Value any
}

// Guard aborts a batch when a precondition fails. It stands for a column of a
// table that never holds a row:
//
//	CREATE TABLE drive_guard (
//	    name_taken INTEGER CONSTRAINT name_taken CHECK (name_taken IS NULL)
//	);
type Guard struct {
	Table string
	Name  string
}

// Require returns a statement that fails unless the condition is true. NULL
// counts as false.
func (g Guard) Require(condition string, args ...any) Statement {
	return Stmt("INSERT INTO "+g.Table+" ("+g.Name+") SELECT 1 WHERE NOT coalesce((?), 0)", Stmt(condition, args...))
}

// Failed reports whether this guard is what aborted the batch.
func (g Guard) Failed(err error) bool {
	if err == nil {
		return false
	}
	// Both drivers give the constraint's name only as part of the message.
	_, rest, _ := strings.Cut(err.Error(), "CHECK constraint failed: ")
	if end := strings.IndexAny(rest, " \n:,;)\""); end >= 0 {
		rest = rest[:end]
	}
	return rest == g.Name
}
