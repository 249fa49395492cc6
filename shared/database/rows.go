package database

import (
	"encoding/json"
	"fmt"
	"strconv"
)

// Rows is the result of one statement.
type Rows []Row

// First returns the first row. With no rows it returns one whose columns all
// read as NULL.
func (r Rows) First() Row {
	if len(r) == 0 {
		return nil
	}
	return r[0]
}

// Row holds one row's columns, each nil, int64, float64, string or []byte. Its
// methods read NULL as the zero value.
type Row []any

func (r Row) value(column int) any {
	if r == nil {
		return nil
	}
	return r[column]
}

// IsNull reports whether a column is NULL.
func (r Row) IsNull(column int) bool { return r.value(column) == nil }

// Int reads a numeric column.
func (r Row) Int(column int) int64 {
	if v, ok := r.value(column).(int64); ok {
		return v
	}
	return int64(r.Float(column))
}

// Float reads a numeric column.
func (r Row) Float(column int) float64 {
	switch v := r.value(column).(type) {
	case float64:
		return v
	case int64:
		return float64(v)
	}
	return 0
}

// Bool reads a numeric column as true unless it is zero.
func (r Row) Bool(column int) bool { return r.Int(column) != 0 }

// Text reads any column as a string. A blob keeps its bytes.
func (r Row) Text(column int) string {
	switch v := r.value(column).(type) {
	case string:
		return v
	case []byte:
		return string(v)
	case int64:
		return strconv.FormatInt(v, 10)
	case float64:
		return strconv.FormatFloat(v, 'g', -1, 64)
	}
	return ""
}

// Bytes reads a blob or text column.
func (r Row) Bytes(column int) []byte {
	switch v := r.value(column).(type) {
	case nil:
		return nil
	case []byte:
		return v
	}
	return []byte(r.Text(column))
}

// JSON decodes a text column into target. NULL leaves target as it is.
func (r Row) JSON(column int, target any) error {
	if r.IsNull(column) {
		return nil
	}
	if err := json.Unmarshal(r.Bytes(column), target); err != nil {
		return fmt.Errorf("decode column %d: %w", column, err)
	}
	return nil
}
