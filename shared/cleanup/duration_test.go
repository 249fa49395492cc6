package cleanup

import (
	"strings"
	"testing"
	"time"
)

func TestParseDuration(t *testing.T) {
	for text, want := range map[string]Duration{
		"90s": Duration(90 * time.Second), "12h": 12 * Hour, "30d": 30 * Day, " 30 Days ": 30 * Day, "2w": 14 * Day, "0s": 0,
		"1d 12h": 36 * Hour, "1.5d": 36 * Hour, "15m": Hour / 4, "Forever": Forever,
	} {
		if got, err := ParseDuration(text); err != nil || got != want {
			t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
		}
	}
	for text, want := range map[string]string{
		"": "not a duration", "30": "no unit", "0": "no unit", "-1d": "negative", "1d-2h": "not a duration", "6M": "unknown unit", "6 months": "unknown unit",
		"30dyas": "unknown unit", "d": "not a duration", "1,000d": "no unit", "1.000 days": "1.000", "999999999w": "too long", "1e3s": "unknown unit",
	} {
		if got, err := ParseDuration(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, %v; want %q", text, got, err, want)
		}
	}
}

func TestParseKeep(t *testing.T) {
	if keep, err := ParseKeep("b=1d, a = 2h,", "", "b=forever"); err != nil || keep.String() != "a=2h,b=forever" {
		t.Errorf("got %v, %v", keep, err)
	}
	for _, text := range []string{"30d", "=30d", "a=", "a=30"} {
		if keep, err := ParseKeep(text); err == nil {
			t.Errorf("%q: got %v", text, keep)
		}
	}
}

func FuzzParseDuration(f *testing.F) {
	for _, seed := range []string{"30d", "1.5 hours", "forever", "1h30m", "-1s", "99999d23h59m59.9s", ".s"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		d, err := ParseDuration(text)
		if err != nil {
			return
		}
		if again, err := ParseDuration(d.String()); d < 0 || err != nil || again != d {
			t.Errorf("%q is %d, prints as %q, and reads back as %d, %v", text, d, d, again, err)
		}
	})
}
