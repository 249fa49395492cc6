package policy

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/oklog/ulid/v2"

	"tidemark/internal/testkit"
	"tidemark/shared/cleanup"
	"tidemark/shared/policy/internal/expr"
)

// epochs has each format's value for a Unix time, worked out apart from the product.
var epochs = map[string]func(unix int64) int64{
	"unix":     func(s int64) int64 { return s },
	"apple":    func(s int64) int64 { return s - 978307200 },
	"apple_ms": func(s int64) int64 { return (s - 978307200) * 1e3 },
	"apple_us": func(s int64) int64 { return (s - 978307200) * 1e6 },
	"apple_ns": func(s int64) int64 { return (s - 978307200) * 1e9 },
	"dotnet":   func(s int64) int64 { return s*1e7 + 621355968000000000 },
	"chrome":   func(s int64) int64 { return s*1e6 + 11644473600000000 },
	"filetime": func(s int64) int64 { return s*1e7 + 116444736000000000 },
}

func TestOtherEpochs(t *testing.T) {
	everywhere(t, func(f *fixture) {
		for format, at := range epochs {
			sample{
				expired: []string{fmt.Sprint(at(cutoffUnix) - 1), fmt.Sprint(at(1_100_000_000))}, recent: []string{fmt.Sprint(at(cutoffUnix)), fmt.Sprint(at(nowUnix))},
				unreadable: []string{"'2020-01-01'"}, implausible: []string{"0", "1", "-1"},
			}.check(f, format, "INTEGER")
		}
	})
}

func TestTimesOfAnotherEpochStopThePolicy(t *testing.T) {
	everywhere(t, func(f *fixture) {
		for _, c := range []struct{ stored, declared string }{
			{"apple", "unix"}, {"apple_ms", "unix_ms"}, {"apple_us", "unix_us"}, {"apple_ns", "unix_ns"}, {"dotnet", "unix_ns"},
			{"filetime", "unix_ns"}, {"chrome", "unix_us"}, {"chrome", "unix_ns"}, {"unix", "apple"}, {"filetime", "dotnet"},
		} {
			for _, index := range []string{"", "CREATE INDEX i ON t (at)"} {
				at := epochs[c.stored]
				f.exec(fmt.Sprintf("DROP TABLE IF EXISTS t; CREATE TABLE t (at); INSERT INTO t VALUES (%d), (%d), (0), (NULL); %s", at(nowUnix-400*86400), at(nowUnix-3600), index))
				f.use(rule("t", `time_format = "`+c.declared+`"`))
				for _, dryRun := range []bool{true, false} {
					mentions(f.t, f.try(cleanup.Request{DryRun: dryRun}).Errors, `but 2025-06-01 as `+c.stored+", which counts from another epoch")
				}
				f.expect("SELECT count(*) FROM t", "4")
			}
		}
		f.exec("DELETE FROM t; INSERT INTO t VALUES (770000000)")
		f.use(rule("t", "trust_time_format = true"))
		f.clean(0, counts{rowsDeleted: 1})

		// No other epoch makes these recent.
		f.exec("INSERT INTO t VALUES (946684800), (1000000000)")
		f.use(rule("t"))
		f.clean(0, counts{rowsDeleted: 2})

		f.exec("INSERT INTO t VALUES (NEW_ * 1000)")
		mentions(f.t, f.clean(0, counts{implausibleKept: 1}).Warnings, `set time_format = "unix_ms"`)
	})
}

func TestTimesInsideIDs(t *testing.T) {
	id := func(ms int64) ulid.ULID { return ulid.MustNew(uint64(ms), strings.NewReader("0123456789")) }
	uuid := func(ms int64, version string) string {
		digits := fmt.Sprintf("%012x", ms)
		return digits[:8] + "-" + digits[8:] + "-" + version + "abc-8def-0123456789ab"
	}
	const cutoff = cutoffUnix * 1000
	everywhere(t, func(f *fixture) {
		sample{
			expired:    []string{expr.Literal(id(cutoff - 1).String()), expr.Literal(strings.ToLower(id(cutoff - 1).String())), fmt.Sprintf("X'%x'", id(cutoff-1).Bytes())},
			recent:     []string{expr.Literal(id(cutoff).String()), expr.Literal(strings.ToLower(id(cutoff).String())), fmt.Sprintf("X'%x'", id(cutoff).Bytes())},
			unreadable: []string{"'01ARZ3NDEKTSV4RRFFQ69G5FAU'", "'01ARZ3NDEK'", "1700000000000", expr.Literal(uuid(1e12, "7"))}, implausible: []string{expr.Literal(id(0).String())},
		}.check(f, "ulid", "")
		old := uuid(cutoff-1, "7")
		sample{
			expired:    []string{expr.Literal(old), expr.Literal("{" + strings.ToUpper(old) + "}"), expr.Literal(strings.ReplaceAll(old, "-", "")), "X'" + strings.ReplaceAll(old, "-", "") + "'"},
			recent:     []string{expr.Literal(uuid(cutoff, "7"))},
			unreadable: []string{expr.Literal(uuid(cutoff-1, "4")), "'not an id'", "7"}, implausible: []string{expr.Literal(uuid(5, "7"))},
		}.check(f, "uuid7", "")

		f.exec("DROP TABLE t; CREATE TABLE t (at);" + series("400") + "INSERT INTO t SELECT randomblob(16) FROM n")
		f.use(rule("t", `time_format = "ulid"`))
		mentions(f.t, f.try(cleanup.Request{}).Errors, "may be random ids")
	})
}

func TestLocalTimes(t *testing.T) {
	everywhere(t, func(f *fixture) {
		for _, c := range []struct{ zone, cutoff, expired, recent string }{
			{"America/Los_Angeles", "2025-05-02T12:00:00Z", "2025-05-02 04:59:59", "2025-05-02 05:00:00"},
			{"+05:30", "2025-05-02T12:00:00Z", "2025-05-02T17:29:59.999", "2025-05-02T17:30"},
			{"Asia/Tokyo", "2025-05-02T12:00:00Z", "2025-05-02T11:59:59Z", "2025-05-02T12:00:00Z"},
			// The clocks go back at 01:00 UTC, so 02:10 comes again after this cutoff.
			{"Europe/Berlin", "2024-10-27T00:30:00Z", "2024-10-27 01:59:59", "2024-10-27 02:10:00"},
			{"Europe/Berlin", "2024-10-27T01:30:00Z", "2024-10-27 02:29:59", "2024-10-27 02:30:00"},
			{"Europe/Berlin", "2025-03-30T01:30:00Z", "2025-03-30 03:29:59", "2025-03-30 03:30:00"},
		} {
			f.clock.Set(testkit.Must(time.Parse(time.RFC3339, c.cutoff)).AddDate(0, 0, 30))
			f.exec("DROP TABLE IF EXISTS t; CREATE TABLE t (at); CREATE INDEX i ON t (at); INSERT INTO t VALUES ('" + c.expired + "'), ('" + c.recent + "'), ('soon')")
			f.use(rule("t", `time_format = "iso8601"`, `time_zone = "`+c.zone+`"`))
			f.clean(0, counts{rowsDeleted: 1, unreadableKept: 1})
			f.expect("SELECT at FROM t ORDER BY 1", c.recent+" soon")
		}
	})
}

// without takes keys out of a policy.
func without(policy string, keys ...string) (rest string) {
	for line := range strings.Lines(policy) {
		key, _, _ := strings.Cut(line, " = ")
		if !strings.Contains(" "+strings.Join(keys, " ")+" ", " "+key+" ") {
			rest += line
		}
	}
	return rest
}

func TestATimeExpression(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec("CREATE TABLE t (id INTEGER PRIMARY KEY, created, ttl); INSERT INTO t VALUES (1, OLD_, 60), (2, OLD_, 90000000), (3, OLD_, NULL), (4, NEW_, 0)")
		f.use(without(rule("t", `time_expression = "created + ttl"`), "time_column"))
		f.clean(1, counts{rowsDeleted: 1, nullKept: 1})
		f.expect("SELECT id FROM t", "2 3 4")
		f.use(without(rule("t", `time_expression = "created + tll"`), "time_column"))
		mentions(f.t, f.try(cleanup.Request{}).Errors, `time_expression (in which text goes in 'single quotes') names no column "tll"; did you mean "ttl"?`)
	})
}

func TestMonthsAndYearsFollowTheCalendar(t *testing.T) {
	now := time.Date(2024, 8, 31, 12, 0, 0, 0, time.UTC)
	for text, want := range map[string]string{
		"6mo": "2024-02-29 12:00", "1 month": "2024-07-31 12:00", "2 Months": "2024-06-30 12:00", "7y": "2017-08-31 12:00",
		"1 year 6 months": "2023-02-28 12:00", "1y2d": "2023-08-29 12:00", "6m": "2024-08-31 11:54", "6 min": "2024-08-31 11:54",
	} {
		k, err := parsePeriod(text)
		testkit.Check(t, err)
		equal(t, text, k.before(now).Format("2006-01-02 15:04"), want)
		equal(t, text+" may mean months", k.maybeMonths, text == "6m")
	}
	for _, text := range []string{"6M", "0.5y", "-1y", "1y forever", "999y", "6mo 1y", "y"} {
		if k, err := parsePeriod(text); err == nil {
			t.Errorf("%s reads as %s", text, k)
		}
	}
	f := local(t)
	f.exec("CREATE TABLE t (at); INSERT INTO t VALUES (unixepoch('2024-12-01 11:59:59')), (unixepoch('2024-12-01 12:00:00'))")
	f.use(rule("t", `keep = "6 months"`))
	f.clean(0, counts{rowsDeleted: 1})
	equal(t, "with a period for one run", f.run(cleanup.Request{DryRun: true, Keep: cleanup.Keep{"t": cleanup.Day}}).Reports[0].Cutoff.Day(), 31)
}
