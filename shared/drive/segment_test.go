package drive

import (
	"bytes"
	"compress/gzip"
	"errors"
	"testing"
)

func zipped(lines []byte) []byte {
	var data bytes.Buffer
	w := gzip.NewWriter(&data)
	_, _ = w.Write(lines)
	_ = w.Close()
	return data.Bytes()
}

func TestAnExportOfALaterReleaseIsRefused(t *testing.T) {
	if _, err := decodeSegment(zipped([]byte(`{"format":2,"drive":"of another shape"}`)), func(segmentEntry) {}); !errors.Is(err, errNewerExport) {
		t.Errorf("got %v", err)
	}
}

// Whatever a segment says, no item has two present states.
func FuzzReplay(f *testing.F) {
	f.Add([]byte(`{"format":1,"complete":true,"drive":{"id":"d"}}
{"state":{"id":"a","type":"file","version":1,"changed_at":"2026-01-01T00:00:00Z"}}
{"state":{"id":"a","version":2,"deleted":true,"changed_at":"2026-01-02T00:00:00Z"}}
{"list":{"hash":"list:0","blocks":[]}}`))
	f.Fuzz(func(t *testing.T, lines []byte) {
		s := &segment{}
		var err error
		if s.header, err = decodeSegment(zipped(lines), func(e segmentEntry) { s.entries = append(s.entries, e) }); err != nil || s.header.Drive == nil {
			return
		}
		present := map[string]bool{}
		for _, v := range replay([]*segment{s}).states {
			if v.ReplacedAt.IsZero() && present[v.ID] {
				t.Fatalf("%s is present twice", v.ID)
			}
			present[v.ID] = present[v.ID] || v.ReplacedAt.IsZero()
		}
	})
}
