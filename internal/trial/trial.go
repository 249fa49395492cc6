// Package trial names what `tidemark doctor --deep` makes. The session, folder,
// run, drive and canvas of one trial all have the same name, by which the server
// tells them from the user's own.
package trial

import (
	"crypto/rand"
	"fmt"
	"regexp"
	"strings"
	"time"
)

const (
	prefix = "tidemark-doctor-"
	// digits of hex follow the prefix: 8 for the second that the trial began, and the rest random.
	digits = 32

	// Length is that of every name.
	Length = len(prefix) + digits
	// Life is longer than a trial takes. What an older one has left is abandoned.
	Life = 15 * time.Minute
)

// NewName returns the name of a trial that begins now.
func NewName(now time.Time) string {
	var random [12]byte
	_, _ = rand.Read(random[:]) // It cannot fail.
	return fmt.Sprintf("%s%x", begunAt(now), random)
}

// begunAt sorts before the names from that second on, and after all earlier ones.
func begunAt(t time.Time) string { return fmt.Sprintf("%s%08x", prefix, uint32(t.Unix())) }

// pattern means the same as a regular expression and to SQLite's GLOB.
func pattern() string { return prefix + strings.Repeat("[0-9a-f]", digits) }

// IsName reports whether text has the form of a trial's name.
func IsName(text string) bool { return regexp.MustCompile("^" + pattern() + "$").MatchString(text) }

// Match returns a condition, with its arguments, that is true if an SQL expression
// is the given name or that of an abandoned trial. It is never true of a name of
// another form.
func Match(expression, name string, now time.Time) (string, []any) {
	return fmt.Sprintf("(%[1]s GLOB ? AND (%[1]s = ? OR %[1]s < ?))", expression), []any{pattern(), name, begunAt(now.Add(-Life))}
}
