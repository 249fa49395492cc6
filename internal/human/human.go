// Package human reads what people type and prints what they can safely read.
package human

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Escape makes text safe for one line of a terminal. Control characters,
// direction overrides and bytes that are not UTF-8 become Go-style escapes.
func Escape(text string) string {
	if !strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' }) {
		return text
	}
	var out strings.Builder
	for i := 0; i < len(text); {
		r, size := utf8.DecodeRuneInString(text[i:])
		switch {
		case r == utf8.RuneError && size == 1:
			fmt.Fprintf(&out, `\x%02x`, text[i])
		case isActive(r):
			out.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		default:
			out.WriteRune(r)
		}
		i += size
	}
	return out.String()
}

// isActive reports whether a terminal would act on r instead of showing it.
func isActive(r rune) bool {
	return unicode.IsControl(r) || r > unicode.MaxLatin1 && unicode.In(r, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// EscapeJSON makes encoded JSON safe for a terminal without changing its value.
// The encoder itself escapes only the controls below a space.
func EscapeJSON(data []byte) []byte {
	// Most output is ASCII, which this passes over faster than the search for characters would.
	if !slices.ContainsFunc(data, func(b byte) bool { return b > '~' }) {
		return data
	}
	var out []byte
	for {
		i := bytes.IndexFunc(data, func(r rune) bool { return r > '~' && isActive(r) })
		if i < 0 && out == nil {
			return data
		} else if i < 0 {
			return append(out, data...)
		}
		r, size := utf8.DecodeRune(data[i:])
		out, data = fmt.Appendf(out, `%s\u%04x`, data[:i], r), data[i+size:]
	}
}

// EscapeLines is [Escape] for text whose line breaks should stay.
func EscapeLines(text string) string {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = Escape(line)
	}
	return strings.Join(lines, "\n")
}

// Bytes prints a size in binary units, as in "1.5 MiB".
func Bytes(n int64) string {
	if n < 1024 {
		return fmt.Sprintf("%d B", n)
	}
	value, unit := float64(n)/1024, 0
	for ; value >= 1023.95; unit++ {
		value /= 1024
	}
	return fmt.Sprintf("%.1f %ciB", value, "KMGTPE"[unit])
}

// Nearest returns the valid name that takes the fewest edits to reach from
// name, or "" if there are no valid names.
func Nearest(name string, valid []string) string {
	best, bestDistance := "", -1
	for _, candidate := range valid {
		d := distance([]rune(strings.ToLower(name)), []rune(strings.ToLower(candidate)))
		if bestDistance < 0 || d < bestDistance {
			best, bestDistance = candidate, d
		}
	}
	return best
}

func distance(a, b []rune) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range a {
		diagonal := row[0]
		row[0] = i + 1
		for j := range b {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
