package throttle

import (
	"strings"
	"testing"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]Limit{
		"": {}, "off": {}, "0": {}, " OFF ": {}, "16K": {16 << 10, 16 << 10}, "1.5m": {3 << 19, 3 << 19}, "2 MiB/s": {2 << 20, 2 << 20},
		"500kB": {500e3, 500e3}, "1MBps": {1e6, 1e6}, "8Mbps": {1e6, 1e6}, "8 mbit/s": {1e6, 1e6}, "1G": {1 << 30, 1 << 30},
		"500K:off": {Up: 500 << 10}, "0 : 2M": {Down: 2 << 20},
	} {
		if got, err := Parse(text); err != nil || got != want {
			t.Errorf("%q: got %v, %v, want %v", text, got, err, want)
		}
	}
	for text, hint := range map[string]string{
		"500": "with a unit", "1,5M": "with a unit", "-1M": "with a unit", "1M:": "with a unit", "1M:2M:3M": "with a unit", "fast": "with a unit",
		"10Mb": "10Mbit or 10MB", "10mb/s": "bits or bytes", "15K": "the least is 16K", "0.0001K": "the least is 16K", "64kbit": "the least is 16K",
	} {
		if got, err := Parse(text); err == nil || !strings.Contains(err.Error(), hint) {
			t.Errorf("%q: got %v, %v, want an error with %q", text, got, err, hint)
		}
	}
}
