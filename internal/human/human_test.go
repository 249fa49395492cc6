package human

import (
	"math"
	"testing"
	"time"
)

func TestEscape(t *testing.T) {
	for text, want := range map[string]string{"plain é 日本": "plain é 日本", "a\nb\t": `a\nb\t`, "\x1b[2J": `\x1b[2J`, "\xff": `\xff`, "\u009b\u202e": `\u009b\u202e`} {
		if got := Escape(text); got != want {
			t.Errorf("%q: got %s, want %s", text, got, want)
		}
	}
}

func TestBytes(t *testing.T) {
	for n, want := range map[int64]string{0: "0 B", 1023: "1023 B", 1536: "1.5 KiB", 1<<20 - 1: "1.0 MiB", math.MaxInt64: "8.0 EiB"} {
		if got := Bytes(n); got != want {
			t.Errorf("%d: got %s, want %s", n, got, want)
		}
	}
}

func TestParseTime(t *testing.T) {
	for text, want := range map[string]time.Time{
		"2026-03-01":                time.Date(2026, 3, 1, 0, 0, 0, 0, time.Local),
		"2026-03-01 14:30":          time.Date(2026, 3, 1, 14, 30, 0, 0, time.Local),
		"2026-03-01t14:30:05.5z":    time.Date(2026, 3, 1, 14, 30, 5, 5e8, time.UTC),
		"2026-03-01 14:30:00+02:00": time.Date(2026, 3, 1, 12, 30, 0, 0, time.UTC),
	} {
		if got, err := ParseTime(text); err != nil || !got.Equal(want) {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
	if got, err := ParseTime("01/02/2026"); err == nil {
		t.Errorf("an ambiguous date read as %v", got)
	}
}
