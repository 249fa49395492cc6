package policy

import (
	"cmp"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"tidemark/shared/policy/internal/expr"
	"tidemark/shared/policy/internal/timefmt"

	"github.com/pelletier/go-toml/v2/unstable"
)

const (
	letters  = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
	digits   = "0123456789"
	maxDepth = 8
)

func only(text, allowed string) bool { return text != "" && strings.Trim(text, allowed) == "" }

func (p *problems) readFile(f *File, root *entry, dir string) {
	p.checkKeys(root, []string{"database", "policy"}, append(placeKeys(), "token_env"))
	if f.database = p.text(root, "database"); f.database.line != 0 {
		p.readDatabase(f, dir)
	}
	f.tokenEnv = cmp.Or(p.text(root, "token_env"), located{text: defaultTokenEnv})
	if !only(f.tokenEnv.text, letters+digits+"_") || len(f.tokenEnv.text) > 100 {
		// The value is not shown, in case it is the token.
		p.addf(f.tokenEnv.line, "token_env must be the name of a variable, such as %s, and not the token", defaultTokenEnv)
	}
	shared := p.readPlace(root, place{})
	for _, table := range p.tables(root, "policy", "[[policy]], with two brackets") {
		policy := p.readPolicy(table, shared)
		policy.settings = digest(root.spell("policy", "database", "token_env"), table.spell("keep", "every"))
		if name := policy.name; name.line != 0 && slices.Contains(f.Names(), name.text) {
			p.addf(name.line, "an earlier policy is named %.100q too; give each its own name", name.text)
		}
		f.policies = append(f.policies, policy)
	}
	if len(f.policies) == 0 && len(p.errs) == 0 {
		p.addf(1, "the file has no [[policy]]")
	}
}

// readDatabase never shows the value, as a URL may have a token in it.
func (p *problems) readDatabase(f *File, dir string) {
	text, line := strings.TrimSpace(f.database.text), f.database.line
	path, isFile := strings.CutPrefix(text, "file:")
	if !isFile && strings.Contains(text, "://") {
		switch u, err := url.Parse(text); {
		case err != nil, u.Host == "", !slices.Contains([]string{"libsql", "https", "http"}, u.Scheme):
			p.addf(line, "database must look like file:app.db, libsql://HOST or https://HOST")
		case u.RawQuery != "", u.User != nil:
			p.addf(line, "the database URL must carry no query or password; put the token in the variable %s", defaultTokenEnv)
		}
		f.database.text = text
		return
	}
	path = strings.TrimPrefix(path, "//")
	if path == "" || path == ":memory:" || strings.ContainsAny(path, "?\x00") {
		p.addf(line, "database must be a path with no options, as in file:app.db")
	}
	if rest, ok := strings.CutPrefix(path, "~/"); ok {
		home, err := os.UserHomeDir()
		if err != nil {
			p.addf(line, "%v; write the database's path in full", err)
		}
		path = filepath.Join(home, rest)
	}
	if !filepath.IsAbs(path) {
		path = filepath.Join(dir, path)
	}
	f.database.text, f.local = path, true
}

func (p *problems) readPolicy(table *entry, shared place) *policy {
	p.checkKeys(table, requiredKeys(table), slices.Concat(rowsKeys(), []string{
		"time_column", "time_expression", "time_format", "time_zone", "trust_time_format", "keep", "every", "archive",
		"keep_newest", "max_rows", "per", "unreferenced", "referenced_by", "blank",
	}))
	policy := &policy{rows: p.readRows(table, shared, 0), name: p.text(table, "name"), archive: p.flag(table, "archive"), every: p.readEvery(table)}
	switch name := policy.name; {
	case name.line == 0:
	case !only(name.text, letters+digits+"-_") || len(name.text) > 64 || name.text[0] == '-':
		p.addf(name.line, "the name %.100q must be 1 to 64 letters, digits, - and _, as in \"old-exports\"", name.text)
	case slices.Contains(builtinJobs, name.text):
		p.addf(name.line, "%q is the name of a built-in job; choose another, such as \"old-%[1]s\"", name.text)
	}
	p.readTime(table, policy)
	p.readLimits(table, policy)
	p.readBlank(table, policy)
	policy.referencedBy = p.readLinks(table, "referenced_by")
	if p.flag(table, "unreferenced") {
		policy.unreferenced = table.get("unreferenced").line
	} else if e := table.get("referenced_by"); e != nil {
		p.addf(e.line, "referenced_by has no effect without unreferenced = true")
	}
	for _, key := range placeKeys() {
		if e := table.get(key); e != nil && key != "prefix" && !policy.namesObjects() {
			p.addf(e.line, "%s has no effect without object_column", key)
		}
	}
	return policy
}

// requiredKeys asks for a time and a period, unless the policy picks its rows in another way.
func requiredKeys(table *entry) []string {
	has := func(key string) bool { return table.get(key) != nil }
	keys := []string{"name", "table"}
	unreferenced := has("unreferenced") && table.get("unreferenced").text == "true"
	byAge := has("keep") || !has("keep_newest") && !has("max_rows") && !unreferenced
	timed := byAge || has("time_column") || has("time_expression") || has("time_format") || has("time_zone")
	if timed && !has("time_expression") {
		keys = append(keys, "time_column")
	}
	if timed {
		keys = append(keys, "time_format")
	}
	if byAge {
		keys = append(keys, "keep")
	}
	return keys
}

// readExpression reads one SQL expression. Its text is safe to put in parentheses.
func (p *problems) readExpression(table *entry, key string) located {
	setting := p.text(table, key)
	if setting.line != 0 {
		var err error
		if setting.text, err = expr.Check(setting.text); err != nil {
			p.addf(setting.line, "%s %v", key, err)
		}
	}
	return setting
}

func (p *problems) readTime(table *entry, policy *policy) {
	policy.timeColumn, policy.timeExpression = p.text(table, "time_column"), p.readExpression(table, "time_expression")
	policy.trustFormat = p.flag(table, "trust_time_format")
	if policy.timeColumn.line != 0 && policy.timeExpression.line != 0 {
		p.addf(policy.timeExpression.line, "time_expression takes the place of time_column; keep one of the two")
	}
	if format := p.text(table, "time_format"); format.line != 0 {
		var known bool
		if policy.format, known = timefmt.Lookup(format.text); !known {
			p.unknown("time_format is one of "+strings.Join(timefmt.Names(), ", ")+", not", format, timefmt.Names())
			return
		}
	}
	zone := p.text(table, "time_zone")
	if zone.line == 0 {
		return
	}
	if fixed, err := time.Parse("-07:00", zone.text); err == nil {
		_, offset := fixed.Zone()
		policy.zone = time.FixedZone(zone.text, offset)
	} else if policy.zone, err = time.LoadLocation(zone.text); err != nil || zone.text == "" || zone.text == "Local" {
		p.addf(zone.line, `time_zone must be a name such as "Europe/Berlin", or an offset such as "+05:30", not %.100q`, zone.text)
	}
	if !policy.format.IsText() {
		p.addf(zone.line, `time_zone is for time_format = "iso8601"; the other formats do not depend on a zone`)
	}
}

func (p *problems) readLimits(table *entry, policy *policy) {
	policy.keepNewest, policy.maxRows, policy.per = p.count(table, "keep_newest"), p.count(table, "max_rows"), p.texts(table, "per")
	if len(policy.per) > 0 && !policy.ranked() {
		p.addf(policy.per[0].line, "per has no effect without keep_newest or max_rows")
	}
	if policy.maxRows > 0 && policy.maxRows < policy.keepNewest {
		p.addf(table.get("max_rows").line, "max_rows is less than keep_newest, and both cannot hold")
	}
	policy.keep = p.readKeep(table)
	if policy.keep.isForever() && policy.maxRows > 0 {
		p.addf(policy.keep.line, `keep = "forever" turns a policy off; for max_rows alone to count, leave keep out`)
	}
}

// readBlank takes a list of columns that become NULL, or a table of columns and their values.
func (p *problems) readBlank(table *entry, policy *policy) {
	e := table.get("blank")
	switch {
	case e == nil:
		return
	case e.kind != unstable.Table || len(e.entries) == 0:
		for _, column := range p.texts(table, "blank") {
			policy.blank = append(policy.blank, blanking{column, "NULL"})
		}
	default:
		for _, setting := range e.entries {
			policy.blank = append(policy.blank, blanking{located{setting.key, setting.line}, p.readConstant(setting)})
		}
	}
	for _, key := range []string{"children", "clear_references"} {
		if other := table.get(key); other != nil {
			p.addf(other.line, "%s is for rows that are deleted, and blank deletes none; give that table a policy of its own", key)
		}
	}
	if policy.archive {
		p.addf(e.line, "blank cannot go with archive, which saves rows that are deleted")
	}
}

// readConstant returns a value as SQL. TOML has no NULL, so false stands for it.
func (p *problems) readConstant(e *entry) string {
	n, err := strconv.ParseInt(e.text, 0, 64)
	switch {
	case e.kind == unstable.String && !strings.ContainsRune(e.text, 0):
		return expr.Literal(e.text)
	case e.kind == unstable.Integer && err == nil:
		return strconv.FormatInt(n, 10)
	case e.kind != unstable.Bool || e.text != "false":
		p.addf(e.line, "the value for %.100q must be text in quotes, a whole number, or false for NULL", e.key)
	}
	return "NULL"
}
