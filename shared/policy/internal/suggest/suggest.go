// Package suggest writes a first policy file from what a database holds.
package suggest

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"tidemark/internal/human"
	"tidemark/shared/database"
	"tidemark/shared/policy/internal/expr"
	"tidemark/shared/policy/internal/schema"
)

// File returns a policy file for the database at a location.
func File(ctx context.Context, db schema.Reader, s *schema.Schema, location string, now time.Time) (string, error) {
	g := &suggester{db: db, schema: s, now: now}
	g.linef(`# Retention policies for Tidemark. Each has keep = "forever", so this file deletes nothing.`)
	g.linef(`# Set a period such as "90d" or "6mo" where you want one, remove the others, and look first:`)
	g.linef("#     tidemark cleanup --policies THIS_FILE --dry-run")
	g.linef("database = %s", tomlText(location))
	for _, t := range s.Tables {
		if err := g.describe(ctx, t); err != nil {
			return "", fmt.Errorf("read %q: %w", t.Name, err)
		}
	}
	if len(g.names) == 0 {
		return "", errors.New("no table has a column that looks like a time; see the manual's page on retention for writing a policy by hand")
	}
	if len(g.passed) > 0 {
		g.linef("")
		g.linef("# No time was found in: %s", strings.Join(g.passed, ", "))
	}
	return g.out.String(), nil
}

type suggester struct {
	db     schema.Reader
	schema *schema.Schema
	now    time.Time
	out    strings.Builder
	// names are those of the policies so far, and passed has the tables that got none.
	names, passed []string
}

// linef writes one line, whatever the names in it hold.
func (g *suggester) linef(format string, args ...any) {
	g.out.WriteString(strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return '?'
		}
		return r
	}, fmt.Sprintf(format, args...)) + "\n")
}

// tomlText quotes a text. A JSON string is a TOML one.
func tomlText(text string) string {
	quoted, _ := json.Marshal(text) // A string always encodes.
	return strings.ReplaceAll(string(quoted), "\x7f", `\u007f`)
}

func (g *suggester) describe(ctx context.Context, t *schema.Table) error {
	// A virtual table keeps its data in tables that are named after it.
	if len(t.Key) == 0 || len(t.Key) > schema.MaxKeyColumns || slices.ContainsFunc(g.schema.Definitions, func(d schema.Definition) bool {
		return d.Kind == "table" && strings.HasPrefix(t.Name, d.Name+"_") && slices.Contains(
			[]string{"data", "idx", "content", "docsize", "config", "segments", "segdir", "stat", "node", "parent", "rowid"}, t.Name[len(d.Name)+1:])
	}) {
		return nil
	}
	times, err := guessTimes(ctx, g.db, t, g.now)
	if err != nil {
		return err
	}
	if len(times) == 0 {
		note := tomlText(t.Name)
		if slices.ContainsFunc(g.schema.Links, func(l *schema.Link) bool { return l.Parent == t && l.Child != t }) {
			note += " (unreferenced = true may suit it)"
		}
		g.passed = append(g.passed, note)
		return nil
	}
	g.linef("")
	if err := g.describeAges(ctx, t, times[0]); err != nil {
		return err
	}
	if len(times) > 1 {
		g.linef("# Other times: %s", expr.List(times[1:], func(c timeGuess) string { return c.column.Name + " (" + c.format.Name + ")" }))
	}
	g.linef("[[policy]]")
	g.linef("name = %s", tomlText(g.nameFor(t)))
	g.linef("table = %s", tomlText(t.Name))
	g.linef("time_column = %s", tomlText(times[0].column.Name))
	g.linef("time_format = %s", tomlText(times[0].format.Name))
	g.linef(`keep = "forever"`)
	g.describeLinks(t)
	return nil
}

func (g *suggester) describeAges(ctx context.Context, t *schema.Table, guess timeGuess) error {
	f := guess.format
	olderThan := func(days int) string {
		return "count(*) FILTER (WHERE " + f.Before("at", g.now.AddDate(0, 0, -days).Truncate(time.Second)) + ")"
	}
	usable := "CASE WHEN " + f.Plausible("at") + " THEN CAST(at AS REAL) END"
	var counts [4]int64
	oldest, newest := math.Inf(1), math.Inf(-1)
	err := g.schema.Scan(ctx, g.db, t, func(within database.Statement) (int, error) {
		results, err := g.db.Read(ctx, database.Stmt("SELECT count(*), "+expr.List([]int{30, 90, 365}, olderThan)+", min("+usable+"), max("+usable+") FROM (SELECT "+
			f.Read(t.Own().Column(guess.column.Name), 0)+" AS at FROM "+t.Own().From()+" WHERE ? LIMIT -1)", within))
		if err != nil {
			return 0, err
		}
		row := results[0].First()
		for i := range counts {
			counts[i] += row.Int(i)
		}
		if !row.IsNull(4) {
			oldest, newest = min(oldest, row.Float(4)), max(newest, row.Float(5))
		}
		return 0, nil
	})
	from, known := f.Time(oldest)
	to, _ := f.Time(newest)
	if !known {
		g.linef("# %s: %s and no time yet, so time_format is a guess from the column's type.", t.Name, human.Count(counts[0], "row"))
		return err
	}
	g.linef("# %s: %s, from %s to %s. Older than 30 days: %d, 90 days: %d, a year: %d.",
		t.Name, human.Count(counts[0], "row"), from.Format(time.DateOnly), to.Format(time.DateOnly), counts[1], counts[2], counts[3])
	return err
}

// describeLinks says what else a delete would touch, and offers the settings for what would hold it up.
func (g *suggester) describeLinks(t *schema.Table) {
	var cascades, children, clears []string
	for _, l := range g.schema.Links {
		entry := "{ table = " + tomlText(l.Child.Name) + ", foreign_key = [" + expr.List(l.From, func(c schema.Column) string { return tomlText(c.Name) }) + "] }"
		switch {
		case l.Parent != t, strings.HasPrefix(l.OnDelete, "SET "):
		case l.OnDelete == "CASCADE" && l.Child != t:
			cascades = append(cascades, l.Child.Name)
		case l.Child != t:
			children = append(children, entry)
		case l.Nullable():
			clears = append(clears, entry)
		}
	}
	if len(cascades) > 0 {
		g.linef("# The schema deletes rows of these with it: %s", strings.Join(cascades, ", "))
	}
	if len(children) > 0 {
		g.linef("# A row stays while one of these refers to it. To delete those too:")
		g.linef("# children = [%s]", strings.Join(children, ", "))
	}
	if len(clears) > 0 {
		g.linef("# A row stays while another of this table refers to it. To set that reference to NULL instead:")
		g.linef("# clear_references = [%s]", strings.Join(clears, ", "))
	}
}

func (g *suggester) nameFor(t *schema.Table) string {
	base := fmt.Sprintf("old-%.50s", strings.Map(func(r rune) rune {
		if r > unicode.MaxASCII || r != '_' && !unicode.IsLetter(r) && !unicode.IsDigit(r) {
			return '-'
		}
		return r
	}, t.Name))
	name := base
	for n := 2; slices.Contains(g.names, name); n++ {
		name = base + "-" + strconv.Itoa(n)
	}
	g.names = append(g.names, name)
	return name
}
