package policy

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"tidemark/shared/database"
)

// Suggest reads a database and returns a policy file for it, with a policy for each table
// that has a time. They all keep their rows for ever, so the file deletes nothing until it
// is edited. location is a path or a URL, as the file's database is.
func Suggest(ctx context.Context, config Config, location string) (text string, err error) {
	dir, err := os.Getwd()
	if err != nil {
		return "", err
	}
	f := &File{database: located{location, 1}, tokenEnv: located{text: defaultTokenEnv}}
	p := &problems{}
	p.readDatabase(f, dir)
	if err := p.err(); err != nil {
		return "", err
	}
	db, _, err := f.connect(ctx, config)
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	s, err := readSchema(ctx, db)
	if err != nil {
		return "", err
	}
	if location = f.database.text; f.local {
		location = "file:" + location
	}
	g := &suggester{db: db, schema: s, now: config.now()}
	g.linef(`# Retention policies for Tidemark. Each has keep = "forever", so this file deletes nothing.`)
	g.linef(`# Set a period such as "90d" or "6mo" where you want one, remove the others, and look first:`)
	g.linef("#     tidemark cleanup --policies THIS_FILE --dry-run")
	g.linef("database = %s", tomlText(location))
	for _, t := range s.tables {
		if err := g.describe(ctx, t); err != nil {
			return "", fmt.Errorf("read %q: %w", t.name, err)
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
	db     reader
	schema *schema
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
	var out bytes.Buffer
	writeString(&out, text)
	return strings.ReplaceAll(out.String(), "\x7f", `\u007f`)
}

func (g *suggester) describe(ctx context.Context, t *table) error {
	// A virtual table keeps its data in tables that are named after it.
	if len(t.key) == 0 || len(t.key) > maxKeyColumns || slices.ContainsFunc(g.schema.definitions, func(d definition) bool {
		return d.kind == "table" && strings.HasPrefix(t.name, d.name+"_") && slices.Contains(
			[]string{"data", "idx", "content", "docsize", "config", "segments", "segdir", "stat", "node", "parent", "rowid"}, t.name[len(d.name)+1:])
	}) {
		return nil
	}
	times, err := guessTimes(ctx, g.db, t, g.now)
	if err != nil {
		return err
	}
	if len(times) == 0 {
		note := tomlText(t.name)
		if slices.ContainsFunc(g.schema.links, func(l *link) bool { return l.parent == t && l.child != t }) {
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
		g.linef("# Other times: %s", list(times[1:], func(c timeGuess) string { return c.column.name + " (" + c.format.Name + ")" }))
	}
	g.linef("[[policy]]")
	g.linef("name = %s", tomlText(g.nameFor(t)))
	g.linef("table = %s", tomlText(t.name))
	g.linef("time_column = %s", tomlText(times[0].column.name))
	g.linef("time_format = %s", tomlText(times[0].format.Name))
	g.linef(`keep = "forever"`)
	g.describeLinks(t)
	return nil
}

func (g *suggester) describeAges(ctx context.Context, t *table, guess timeGuess) error {
	f := guess.format
	olderThan := func(days int) string {
		return "count(*) FILTER (WHERE " + f.Before("at", g.now.AddDate(0, 0, -days).Truncate(time.Second)) + ")"
	}
	usable := "CASE WHEN " + f.Plausible("at") + " THEN CAST(at AS REAL) END"
	var counts [4]int64
	oldest, newest := math.Inf(1), math.Inf(-1)
	err := overTable(g.db, g.schema, t).scan(ctx, func(in window) (int, error) {
		results, err := g.db.Read(ctx, database.Stmt("SELECT count(*), "+list([]int{30, 90, 365}, olderThan)+", min("+usable+"), max("+usable+") FROM (SELECT "+
			f.Read(t.own().column(guess.column.name), 0)+" AS at FROM "+t.own().from()+" WHERE ? LIMIT -1)", in.rows))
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
		g.linef("# %s: %s and no time yet, so time_format is a guess from the column's type.", t.name, rowCount(counts[0]))
		return err
	}
	g.linef("# %s: %s, from %s to %s. Older than 30 days: %d, 90 days: %d, a year: %d.",
		t.name, rowCount(counts[0]), from.Format(time.DateOnly), to.Format(time.DateOnly), counts[1], counts[2], counts[3])
	return err
}

// describeLinks says what else a delete would touch, and offers the settings for what would hold it up.
func (g *suggester) describeLinks(t *table) {
	var cascades, children, clears []string
	for _, l := range g.schema.links {
		entry := "{ table = " + tomlText(l.child.name) + ", foreign_key = [" + list(l.from, func(c column) string { return tomlText(c.name) }) + "] }"
		switch {
		case l.parent != t, strings.HasPrefix(l.onDelete, "SET "):
		case l.onDelete == "CASCADE" && l.child != t:
			cascades = append(cascades, l.child.name)
		case l.child != t:
			children = append(children, entry)
		case l.nullable():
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

func (g *suggester) nameFor(t *table) string {
	base := fmt.Sprintf("old-%.50s", strings.Map(func(r rune) rune {
		if !strings.ContainsRune(letters+digits+"_", r) {
			return '-'
		}
		return r
	}, t.name))
	name := base
	for n := 2; slices.Contains(g.names, name); n++ {
		name = base + "-" + strconv.Itoa(n)
	}
	g.names = append(g.names, name)
	return name
}
