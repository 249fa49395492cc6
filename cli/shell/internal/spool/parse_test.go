package spool

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

func record(number int, dir string) string {
	return fmt.Sprintf("\x00v1 %d 0 \x00%s\x00\n", number, dir)
}

func dirs(records []Record) []string {
	var all []string
	for _, r := range records {
		all = append(all, r.Dir)
	}
	return all
}

// The files in testdata/v1 were written by the hooks of bash, zsh and fish.
func TestVersion1Spools(t *testing.T) {
	files, err := List("testdata/v1")
	if err != nil || len(files) != 3 {
		t.Fatalf("List = %v, %v", files, err)
	}
	for i, want := range []struct {
		pid     int
		session string
		dirs    []string
	}{
		{6911, "named one", []string{"/", "/usr", "/tmp", "/tmp/tidemark-fixture/line\nbreak", "/tmp/tidemark-fixture/caf\xe9", "/etc"}},
		{6918, "", []string{"/", "/usr"}},
		{6924, "", []string{"/", "/usr"}},
	} {
		got, err := files[i].Read()
		if diff := cmp.Diff(want.dirs, dirs(got.Records)); err != nil || diff != "" || got.PID != want.pid {
			t.Fatalf("%s: pid %d, %v\n%s", got.ID, got.PID, err, diff)
		}
		for j, r := range got.Records {
			if r.Number != int64(j+1) || r.Session != want.session || r.At.IsZero() || i < 2 && r.At.Unix() != 1797730790 {
				t.Errorf("%s: record %d = %+v", got.ID, j, r)
			}
		}
	}
}

func TestRecordCutAtAnyByte(t *testing.T) {
	torn := record(2, "/cut/v1 9 0 \nshort")
	for n := range len(torn) {
		if got := dirs(Parse(record(1, "/a") + torn[:n] + record(3, "/c"))); !slices.Equal(got, []string{"/a", "/c"}) {
			t.Errorf("cut at %d: %q", n, got)
		}
	}
}

func TestTimes(t *testing.T) {
	for text, want := range map[string]time.Time{
		"100.5": time.UnixMilli(100_500), "100,5": time.UnixMilli(100_500), "100": time.Unix(100, 0),
		"0": {}, "": {}, "NaN": {}, "1e99": {}, "-5": {},
	} {
		if got := parseTime(text); !got.Equal(want) {
			t.Errorf("%q = %v, want %v", text, got, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{
		"", record(1, "/a") + record(2, "/b\n\xff"), record(2, "/a") + record(2, "/b"), record(1, "relative"), record(1, "/a")[:9],
		"\x00v1 1 1,5 a b\x00/\x00\n", "\x00v2 1 0 \x00/a\x00\n", "\x00v1 99999999999999999999 0 \x00/a\x00\n", "\x00\x00\x00v1 \x00v1 ",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data string) {
		records, last := Parse(data), int64(0)
		for _, r := range records {
			if r.Number <= last || !strings.HasPrefix(r.Dir, "/") || strings.Contains(r.Dir, "\x00") || !strings.Contains(data, "\x00"+r.Dir+"\x00\n") {
				t.Fatalf("after number %d came %+v", last, r)
			}
			last = r.Number
		}
		// No damage may hide or change what the shell appends next.
		if last < 1<<30 {
			want := append(dirs(records), "/next")
			if got := dirs(Parse(data + record(1<<30, "/next"))); !slices.Equal(got, want) {
				t.Fatalf("got %q, want %q", got, want)
			}
		}
	})
}

// The file in testdata/m1 is of a bash that ran `bd` and `bd 2` after four directories.
func TestANoteOfMoves(t *testing.T) {
	files, err := List("testdata/m1")
	if err != nil || len(files) != 1 {
		t.Fatalf("List = %v, %v", files, err)
	}
	got, err := files[0].Read()
	if diff := cmp.Diff(Moves{Base: 4, Depth: 3, Origins: []int{0, 1}}, got.Moves); err != nil || diff != "" || len(got.Records) > 0 {
		t.Errorf("got %+v, %v\n%s", got, err, diff)
	}
}
