package policy

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

// sample holds SQL values by what should become of them.
type sample struct {
	expired, recent, unreadable, implausible []string
}

// check tries a sample in a column of a type, without an index and with one.
func (s sample) check(f *fixture, format, declared string) {
	f.t.Helper()
	for _, index := range []string{"", "CREATE INDEX t_at ON t (at)"} {
		script := "DROP TABLE IF EXISTS t; CREATE TABLE t (at " + declared + ", expired); INSERT INTO t VALUES (NULL, 0)"
		for i, values := range [][]string{s.expired, s.recent, s.unreadable, s.implausible} {
			for _, v := range values {
				script += fmt.Sprintf(", (%s, %t)", v, i == 0)
			}
		}
		f.exec(script + ";" + index)
		f.use(rule("t", `time_format = "`+format+`"`))
		result := f.clean(3, counts{
			rowsDeleted: int64(len(s.expired)), nullKept: 1, unreadableKept: int64(len(s.unreadable)), implausibleKept: int64(len(s.implausible)),
		})
		f.expect("SELECT quote(at) FROM t WHERE expired", "")
		mentions(f.t, result.Warnings, "cannot be read as "+format, "check time_format")
	}
}

func TestTextTimesCompareAsInstants(t *testing.T) {
	s := sample{
		expired: []string{
			"'2025-05-02T11:59:59Z'", "'2025-05-02 11:59:59'", "'2025-05-02T11:59:59.999Z'", "'2025-05-02T11:59'", "'2025-05-02'",
			"'2025-05-03T01:59:59+14:00'", "'2025-05-02T17:29:59.123456789+05:30'", "'2025-05-02 13:59:59+02'", "'2025-05-02T17:29:59+0530'",
			"'2025-05-02t11:59:59z'", "'2025-05-02T11:59:59,5Z'", "'2025-05-02 11:59:59 UTC'", "'2025-05-02 13:59:59.5 +0200 CEST m=+0.1'",
			"'2024-02-29'", "'2024-12-31 23:59:59'", "'1971-01-01'",
		},
		recent: []string{
			"'2025-05-02T12:00:00Z'", "'2025-05-02 12:00:00'", "'2025-05-02T12:00:00.0001Z'", "'2025-05-03'", "'2025-05-02T00:00:00-12:00'",
			"'2025-05-02 04:00:00-08'", "'2025-05-02T04:00:00-0800'", "'2025-05-02 04:00:00 -0800 PST'", "'2025-05-31'", "'2030-01-01'",
		},
		unreadable: []string{
			"''", "'now'", "'yesterday'", "'12:30'", "'20:15'", "'19:59:01'", "'2.45e6'", "'2450000'", "2450000.5", "0", "1700000000", "'01/02/2020'", "'2023-02-29'", "'2024-04-31 10:00'",
			"'2024-13-01'", "'2024-01-32'", "'1999-02-30'", "'2024-01-00'", "'0000-00-00 00:00:00'", "'2024-01-01 25:00'", "'2024-01-01 10:00 PST'", "'2024-01-01 10:00 PM'",
			"'2024-01-01x'", "CAST('2024-01-01' AS BLOB)", "CAST(X'32ff' AS TEXT)", "9e999",
		},
		implausible: []string{"'1970-01-01T00:00:00Z'", "'0001-01-01 00:00:00+00:00'", "'9999-12-31'"},
	}
	everywhere(t, func(f *fixture) {
		for _, declared := range []string{"TEXT", "DATETIME", ""} {
			s.check(f, "iso8601", declared)
		}
	})
}

func TestNumericTimes(t *testing.T) {
	everywhere(t, func(f *fixture) {
		for format, scale := range map[string]int64{"unix": 1, "unix_ms": 1e3, "unix_us": 1e6, "unix_ns": 1e9} {
			number := func(seconds, plus int64) string { return fmt.Sprint(seconds*scale + plus) }
			s := sample{
				expired:     []string{number(cutoffUnix, -1), number(400_000_000, 0), "'" + number(1_700_000_000, 0) + "'", number(1_700_000_000, 0) + ".5"},
				recent:      []string{number(cutoffUnix, 0), "'" + number(nowUnix, 0) + "'", number(2*nowUnix, 0)},
				unreadable:  []string{"''", "'2020-01-01'", "'" + number(1_700_000_000, 0) + " or so'", "X'01'"},
				implausible: []string{"0", "-1", fmt.Sprint(nowUnix * scale / 1000), number(nowUnix, 0) + "000"},
			}
			s.check(f, format, "INTEGER")
			if format == "unix" {
				s.check(f, format, "TEXT")
				s.check(f, format, "")
			}
		}
		sample{
			expired: []string{"julianday('2025-05-02 11:59:59')", "2450000"}, recent: []string{"julianday('2025-05-02 12:00:00')"},
			unreadable: []string{"'2020-01-01'"}, implausible: []string{"0", "1700000000"},
		}.check(f, "julian", "REAL")
	})
}

func TestRandomSpellingsAgreeWithGo(t *testing.T) {
	layouts := []string{time.RFC3339, time.RFC3339Nano, "2006-01-02 15:04:05.000Z07:00", "2006-01-02T15:04:05Z0700", "2006-01-02 15:04:05.999999999 -0700 MST"}
	everywhere(t, func(f *fixture) {
		random := rand.New(rand.NewPCG(1, 2))
		var rows [][2]any
		var expired int64
		for range 2000 {
			offset := random.Int64N(6*86400) - 3*86400
			at := time.Unix(cutoffUnix+offset, random.Int64N(999e6)).In(time.FixedZone("", (random.IntN(105)-48)*900))
			rows = append(rows, [2]any{at.Format(layouts[random.IntN(len(layouts))]), offset < 0})
			if offset < 0 {
				expired++
			}
		}
		f.exec("CREATE TABLE t (at TIMESTAMP, expired); CREATE INDEX t_at ON t (at)")
		testkit.Exec(f.t, f.db, "INSERT INTO t SELECT value ->> 0, value ->> 1 FROM json_each(?)", database.JSON{Value: rows})
		f.use(rule("t", `time_format = "iso8601"`))
		f.clean(0, counts{rowsDeleted: expired})
		f.expect("SELECT count(*) FROM t WHERE expired", "0")
	})
}

func TestKeepCanBeOverriddenAndForecast(t *testing.T) {
	f := local(t)
	f.exec("CREATE TABLE sessions (at); INSERT INTO sessions VALUES (OLD_), (NEW_)")
	f.use(rule("sessions", `time_format = "unix"`))
	for keep, want := range map[string]int64{"policy.sessions=forever": 0, "policy.sessions=99000d": 0, "policy.sessions=1d": 2, "": 1} {
		periods, err := cleanup.ParseKeep(keep)
		testkit.Check(t, err)
		result := f.run(cleanup.Request{DryRun: true, Keep: periods})
		equal(t, keep, result.Count(rowsDeleted), want)
	}
	result := f.run(cleanup.Request{DryRun: true, AsOf: new(time.Date(2200, 12, 31, 0, 0, 0, 0, time.UTC))})
	equal(t, "forecast", result.Count(rowsDeleted), 2)
}

func TestUTF16Database(t *testing.T) {
	for _, encoding := range []string{"UTF-16le", "UTF-16be"} {
		f := newFixture(t, openFile(t, "encoding = '"+encoding+"'"))
		f.exec(`CREATE TABLE t (id TEXT PRIMARY KEY, at, key) WITHOUT ROWID; CREATE INDEX t_at ON t (at);
			INSERT INTO t VALUES ('é', '2020-01-01', 'up/é'), ('😀', '2020-01-01', 'up/b'), ('z', '2020-01-02', NULL), ('new', '2025-06-01', 'up/b')`)
		f.put("up/é", "up/b")
		f.use(rule("t", `time_format = "iso8601"`, "archive = true", inBucket))
		f.clean(1, counts{rowsDeleted: 3, rowsArchived: 3, cleanup.ObjectsDeleted: 1})
		f.expectObjects("up/b")
		mentions(t, f.archived(""), `{"id":"😀","at":"2020-01-01","key":"up/b"}`)
		if strings.Contains(strings.Join(f.archived(""), ""), "base64") {
			t.Error("text was archived as bytes")
		}
	}
}
