// Package sqltext reads just enough of SQLite's syntax to tell code from
// quoted text and comments.
package sqltext

import (
	"iter"
	"strings"
)

// Kind classifies a token.
type Kind int

// The kinds of token.
const (
	Space        Kind = iota // white space or a comment
	Word                     // keyword, bare name or number
	Quoted                   // string or quoted name
	Parameter                // ? or ?N
	Symbol                   // any other single byte
	Unterminated             // a quote or comment that never closes
)

// Tokens yields the tokens of sql in order. Joined, they give sql again.
func Tokens(sql string) iter.Seq2[Kind, string] {
	return func(yield func(Kind, string) bool) {
		for rest := sql; rest != ""; {
			kind, n := next(rest)
			if !yield(kind, rest[:n]) {
				return
			}
			rest = rest[n:]
		}
	}
}

func next(s string) (Kind, int) {
	switch c := s[0]; {
	case isSpace(c):
		return Space, span(s, isSpace)
	case isWord(c):
		return Word, span(s, isWord)
	case c == '?':
		return Parameter, span(s, isDigit)
	case c == '\'' || c == '"' || c == '`':
		// A doubled quote reads as two adjacent tokens, which covers the same text.
		return enclosed(s, Quoted, 1, s[:1])
	case c == '[':
		return enclosed(s, Quoted, 1, "]")
	case strings.HasPrefix(s, "/*"):
		return enclosed(s, Space, 2, "*/")
	case strings.HasPrefix(s, "--"):
		return Space, span(s, func(c byte) bool { return c != '\n' })
	}
	return Symbol, 1
}

func enclosed(s string, kind Kind, opening int, closing string) (Kind, int) {
	i := strings.Index(s[opening:], closing)
	if i < 0 {
		return Unterminated, len(s)
	}
	return kind, opening + i + len(closing)
}

// span measures the first byte and the run of matching bytes after it.
func span(s string, match func(byte) bool) int {
	n := 1
	for n < len(s) && match(s[n]) {
		n++
	}
	return n
}

func isSpace(c byte) bool { return c == ' ' || c == '\t' || c == '\n' || c == '\r' || c == '\f' }
func isDigit(c byte) bool { return '0' <= c && c <= '9' }
func isWord(c byte) bool {
	return isDigit(c) || 'a' <= c|0x20 && c|0x20 <= 'z' || c == '_' || c >= 0x80
}

// Split cuts a script into statements, without their closing semicolons or
// leading comments. A trigger stays whole: it ends at "; END".
func Split(script string) []string {
	var (
		statements []string
		current    strings.Builder
		code       []string // the current statement's tokens, less the spaces
	)
	flush := func() {
		if len(code) > 0 {
			statements = append(statements, strings.TrimSpace(current.String()))
		}
		current.Reset()
		code = code[:0]
	}
	for kind, text := range Tokens(script) {
		switch {
		case kind == Symbol && text == ";" && !insideTrigger(code):
			flush()
			continue
		case kind != Space:
			code = append(code, text)
		case len(code) == 0:
			continue
		}
		current.WriteString(text)
	}
	flush()
	return statements
}

func insideTrigger(code []string) bool {
	n := len(code)
	if n < 2 || !strings.EqualFold(code[0], "CREATE") || !strings.EqualFold(code[1], "TRIGGER") {
		return false
	}
	return code[n-2] != ";" || !strings.EqualFold(code[n-1], "END")
}
