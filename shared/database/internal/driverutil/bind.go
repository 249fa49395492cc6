// Package driverutil holds what the two back ends share, so that they treat
// arguments, rows and retries alike.
package driverutil

import (
	"bytes"
	"database/sql/driver"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"tidemark/internal/sqltext"
	"tidemark/shared/database"
)

// Bound is a statement ready for a driver: it has no comments, and its
// parameters are either all a plain ?, or ?1 to ?N with none left out, which the
// libSQL driver needs in order to deal arguments across a batch.
type Bound struct {
	SQL  string
	Args []driver.NamedValue
}

// Bind checks and flattens a batch.
func Bind(statements []database.Statement) ([]Bound, error) {
	batch := make([]Bound, len(statements))
	for i, statement := range statements {
		b := &batch[i]
		var err error
		if isSimple(statement) {
			b.SQL, err = statement.SQL, b.addAll(statement.Args)
		} else {
			b.SQL, err = b.expand(statement)
		}
		if err != nil {
			return nil, fmt.Errorf("statement %d: %w", i+1, err)
		}
		b.SQL = strings.TrimRight(b.SQL, "; ")
		if hasBrokenComment(b.SQL) {
			return nil, fmt.Errorf("statement %d: a / is followed by a *", i+1)
		}
		if strings.TrimSpace(b.SQL) == "" || strings.Contains(b.SQL, ";") && len(sqltext.Split(b.SQL)) != 1 {
			return nil, fmt.Errorf("statement %d: want exactly one SQL statement", i+1)
		}
	}
	return batch, nil
}

// hasBrokenComment finds "/ *". That is never valid, but the libSQL driver takes it for a
// comment with no end, and would run the statement up to there.
func hasBrokenComment(sql string) bool {
	if !strings.Contains(sql, " *") {
		return false
	}
	last := ""
	for kind, text := range sqltext.Tokens(sql) {
		if last == "/" && text == "*" {
			return true
		} else if kind != sqltext.Space {
			last = text
		}
	}
	return false
}

// isSimple reports whether a statement has nothing to expand: no quote, comment or fragment, and a
// plain ? for each argument. A bulk insert is then neither read token by token nor given numbered
// parameters, which SQLite finds by searching a list.
func isSimple(s database.Statement) bool {
	const many = 100
	return len(s.Args) >= many && !strings.ContainsAny(s.SQL, "'\"`[-/;0123456789") && strings.Count(s.SQL, "?") == len(s.Args) &&
		!slices.ContainsFunc(s.Args, func(arg any) bool {
			_, ok := arg.(database.Statement)
			return ok
		})
}

func (b *Bound) addAll(args []any) error {
	b.Args = make([]driver.NamedValue, len(args))
	for i, arg := range args {
		value, err := convert(arg)
		if err != nil {
			return fmt.Errorf("argument %d: %w", i+1, err)
		}
		b.Args[i] = driver.NamedValue{Ordinal: i + 1, Value: value}
	}
	return nil
}

func (b *Bound) expand(s database.Statement) (string, error) {
	var sql strings.Builder
	sql.Grow(len(s.SQL))
	expanded := make([]string, len(s.Args))
	plain, numbered := 0, false
	for kind, text := range sqltext.Tokens(s.SQL) {
		switch kind {
		case sqltext.Unterminated:
			return "", errors.New("a quote or comment is not closed")
		case sqltext.Space:
			text = " "
		case sqltext.Parameter:
			n, err := strconv.Atoi(text[1:])
			if err != nil {
				plain++
				n = plain
			} else {
				numbered = true
			}
			if n < 1 || n > len(s.Args) {
				return "", fmt.Errorf("parameter %d has no argument", n)
			}
			if expanded[n-1] == "" {
				if expanded[n-1], err = b.add(s.Args[n-1]); err != nil {
					return "", fmt.Errorf("argument %d: %w", n, err)
				}
			}
			text = expanded[n-1]
		default:
		}
		sql.WriteString(text)
	}
	if plain > 0 && (numbered || plain != len(s.Args)) {
		return "", fmt.Errorf("%d plain parameters for %d arguments; use one ? for each, or only ?N", plain, len(s.Args))
	}
	return sql.String(), nil
}

// add returns the SQL that stands for one argument.
func (b *Bound) add(arg any) (string, error) {
	if fragment, ok := arg.(database.Statement); ok {
		return b.expand(fragment)
	}
	value, err := convert(arg)
	if err != nil {
		return "", err
	}
	b.Args = append(b.Args, driver.NamedValue{Ordinal: len(b.Args) + 1, Value: value})
	return "?" + strconv.Itoa(len(b.Args)), nil
}

// convert refuses or normalizes each value that the drivers would store
// differently.
func convert(arg any) (driver.Value, error) {
	if j, ok := arg.(database.JSON); ok {
		var text bytes.Buffer
		encoder := json.NewEncoder(&text)
		encoder.SetEscapeHTML(false)
		if err := encoder.Encode(j.Value); err != nil {
			return nil, err
		}
		arg = string(bytes.TrimSuffix(text.Bytes(), []byte("\n")))
	}
	value, err := driver.DefaultParameterConverter.ConvertValue(arg)
	if err != nil {
		return nil, err
	}
	switch v := value.(type) {
	case string:
		if !utf8.ValidString(v) {
			return nil, errors.New("text is not UTF-8; pass it as []byte")
		}
	case []byte:
		if v == nil {
			value = nil
		}
	case float64:
		if math.IsNaN(v) || math.IsInf(v, 0) {
			return nil, errors.New("number is not finite")
		}
	case time.Time:
		return nil, errors.New("pass a time as an integer")
	}
	return value, nil
}
