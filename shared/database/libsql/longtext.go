package libsql

import (
	"bytes"
	"encoding/json"
	"strconv"
	"strings"

	"tidemark/shared/database"
)

// The driver's nested decoders pass over every byte of an answer more than a
// dozen times. So long texts are taken out before it sees them, and put back
// into the rows that it returns.

const (
	minLongText = 64
	// ticket, and an index after it, stands in for a text. A text that itself
	// starts this way is taken out however short it is.
	ticket = "~"
)

// longTexts holds the texts of one answer.
type longTexts []string

// takeOut returns the answer with tickets for its long texts.
func (t *longTexts) takeOut(answer []byte) ([]byte, error) {
	var out []byte
	for {
		// Inside a string these quotes would be escaped, so this is always a field.
		const field = `"value":`
		at := bytes.Index(answer, []byte(field))
		if at < 0 {
			return append(out, answer...), nil
		}
		out, answer = append(out, answer[:at+len(field)]...), bytes.TrimLeft(answer[at+len(field):], " \t\r\n")
		literal := leadingString(answer)
		if literal == nil {
			continue
		}
		text := string(literal[1 : len(literal)-1])
		// Control characters are damage, for the decoder to refuse.
		if strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r == '\\' }) {
			if err := json.Unmarshal(literal, &text); err != nil {
				return nil, err
			}
		}
		if len(text) >= minLongText || strings.HasPrefix(text, ticket) {
			out = append(strconv.AppendInt(append(out, `"`+ticket...), int64(len(*t)), 10), '"')
			answer, *t = answer[len(literal):], append(*t, text)
		}
	}
}

// leadingString returns the JSON string that data starts with, in its quotes, or nil.
func leadingString(data []byte) []byte {
	if len(data) == 0 || data[0] != '"' {
		return nil
	}
	for i := 1; i < len(data); i++ {
		switch data[i] {
		case '\\':
			i++
		case '"':
			return data[:i+1]
		}
	}
	return nil
}

// putBack redeems the tickets in rows.
func (t longTexts) putBack(rows database.Rows) {
	for _, row := range rows {
		for i, value := range row {
			text, _ := value.(string)
			if index, ok := strings.CutPrefix(text, ticket); ok {
				if n, err := strconv.Atoi(index); err == nil && n >= 0 && n < len(t) {
					row[i] = t[n]
				}
			}
		}
	}
}
