package policy

import (
	"cmp"
	"maps"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/pelletier/go-toml/v2/unstable"

	"tidemark/shared/cleanup"
)

const (
	letters  = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
	digits   = "0123456789"
	maxDepth = 8
)

func only(text, allowed string) bool { return text != "" && strings.Trim(text, allowed) == "" }

func (p *problems) readFile(f *File, root *entry, dir string) {
	p.checkKeys(root, []string{"database", "policy"}, []string{"token_env", "bucket", "prefix"})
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
	p.checkKeys(table, []string{"name", "table", "time_column", "time_format", "keep"},
		[]string{"where", "every", "object_column", "size_column", "bucket", "prefix", "children", "archive"})
	policy := &policy{
		rows: p.readRows(table, shared, 0), name: p.text(table, "name"), timeColumn: p.text(table, "time_column"),
		where: p.text(table, "where"), archive: p.flag(table, "archive"),
		keep: p.period(table, "keep", cleanup.Forever), every: time.Duration(p.period(table, "every", cleanup.Hour)),
	}
	switch name := policy.name; {
	case name.line == 0:
	case !only(name.text, letters+digits+"-_") || len(name.text) > 64 || name.text[0] == '-':
		p.addf(name.line, "the name %.100q must be 1 to 64 letters, digits, - and _, as in \"old-exports\"", name.text)
	case slices.Contains(builtinJobs, name.text):
		p.addf(name.line, "%q is the name of a built-in job; choose another, such as \"old-%[1]s\"", name.text)
	}
	if every := table.get("every"); every != nil && (policy.every <= 0 || policy.every == time.Duration(cleanup.Forever)) {
		p.addf(every.line, `every must be a period such as "15m" or "1d"; keep = "forever" turns a policy off`)
	}
	if format := p.text(table, "time_format"); format.line != 0 {
		var known bool
		if policy.format, known = timeFormats()[strings.ToLower(strings.TrimSpace(format.text))]; !known {
			p.unknown("time_format is iso8601, unix, unix_ms, unix_us, unix_ns or julian, not", format, slices.Sorted(maps.Keys(timeFormats())))
		}
	}
	if policy.where.line != 0 {
		var err error
		if policy.where.text, err = expression(policy.where.text); err != nil {
			p.addf(policy.where.line, "where %v", err)
		}
	}
	if bucket := table.get("bucket"); bucket != nil && !policy.namesObjects() {
		p.addf(bucket.line, "bucket has no effect without object_column")
	}
	return policy
}

func (p *problems) period(table *entry, key string, unset cleanup.Duration) cleanup.Duration {
	e := table.get(key)
	if e == nil {
		return unset
	}
	if e.kind != unstable.String {
		p.addf(e.line, `%s must be a period with its unit, in quotes, such as "30d"`, key)
		return unset
	}
	period, err := cleanup.ParseDuration(e.text)
	if err != nil {
		p.addf(e.line, "%s: %.300v", key, err)
		return unset
	}
	return period
}

// place is a bucket and a prefix, which a table inherits unless it sets its own.
type place struct {
	bucket, prefix located
}

func (p *problems) readPlace(table *entry, inherited place) place {
	bucket, prefix := p.text(table, "bucket"), p.text(table, "prefix")
	if bucket.line != 0 && !only(bucket.text, letters+digits+".-_") {
		p.addf(bucket.line, "bucket must be a bare name, such as \"my-uploads\"; a folder goes in prefix")
	}
	// These would widen an IAM grant that is made from the prefix.
	if strings.ContainsAny(prefix.text, "*?\x00") || strings.Contains(prefix.text, "${") {
		p.addf(prefix.line, "prefix is how the keys start, such as \"uploads/\"; it takes no wildcard or variable")
	}
	return place{cmp.Or(bucket, inherited.bucket), cmp.Or(prefix, inherited.prefix)}
}

func (p *problems) readRows(table *entry, inherited place, depth int) rows {
	at := p.readPlace(table, inherited)
	r := rows{
		table: p.text(table, "table"), objectColumn: p.text(table, "object_column"), sizeColumn: p.text(table, "size_column"),
		scope: Scope{Bucket: at.bucket.text, Prefix: at.prefix.text},
	}
	switch {
	case r.objectColumn.line == 0 && r.sizeColumn.line != 0:
		p.addf(r.sizeColumn.line, "size_column has no effect without object_column")
	case r.objectColumn.line == 0:
	case at.bucket.line == 0:
		p.addf(r.objectColumn.line, "object_column needs bucket and prefix, which say where objects may be deleted")
	case at.prefix.line == 0:
		p.addf(r.objectColumn.line, `object_column needs prefix, such as "uploads/"; prefix = "" allows the whole bucket`)
	}
	for _, e := range p.tables(table, "children", `[{ table = "NAME", foreign_key = "COLUMN" }]`) {
		if depth == maxDepth {
			p.addf(e.line, "children nest at most %d deep", maxDepth)
			break
		}
		p.checkKeys(e, []string{"table", "foreign_key"}, []string{"object_column", "size_column", "bucket", "prefix", "children"})
		child := p.readRows(e, at, depth+1)
		child.foreignKey = p.texts(e, "foreign_key")
		r.children = append(r.children, child)
	}
	return r
}

func (r rows) namesObjects() bool {
	return r.objectColumn.line != 0 || slices.ContainsFunc(r.children, rows.namesObjects)
}
