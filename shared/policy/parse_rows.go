package policy

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"tidemark/shared/policy/internal/objectref"
)

// placeKeys are the keys that say where objects are. A table inherits those that it does not set.
func placeKeys() []string { return []string{"bucket", "prefix", "key_base", "base_url", "other_urls"} }

// rowsKeys are the optional keys of a policy and of each of its children.
func rowsKeys() []string {
	return append(placeKeys(), "where", "object_column", "size_column", "keep_objects", "children", "clear_references")
}

// place is the settings of [placeKeys].
type place struct {
	bucket, prefix, base, otherURLs located
	baseURLs                        []string
}

func (p *problems) readPlace(table *entry, inherited place) place {
	at := place{bucket: p.text(table, "bucket"), prefix: p.text(table, "prefix"), base: p.text(table, "key_base"), otherURLs: p.text(table, "other_urls")}
	if at.bucket.line != 0 && !only(at.bucket.text, letters+digits+".-_") {
		p.addf(at.bucket.line, "bucket must be a bare name, such as \"my-uploads\"; a folder goes in prefix")
	}
	// These would widen an IAM grant that is made from the prefix.
	if strings.ContainsAny(at.prefix.text, "*?\x00") || strings.Contains(at.prefix.text, "${") {
		p.addf(at.prefix.line, "prefix is how the keys start, such as \"uploads/\"; it takes no wildcard or variable")
	}
	if base := at.base.text; base != "" && (!strings.HasSuffix(base, "/") || strings.Contains(base, "://")) {
		p.addf(at.base.line, `key_base is a folder in the bucket and ends in a slash, as in "uploads/"; an address goes in base_url`)
	}
	if at.otherURLs.line != 0 && at.otherURLs.text != "keep_row" && at.otherURLs.text != "delete_row" {
		p.addf(at.otherURLs.line, `other_urls must be "keep_row" or "delete_row"`)
	}
	for _, base := range p.texts(table, "base_url") {
		if u, err := url.Parse(base.text); err != nil || u.Host == "" || u.User != nil || u.RawQuery != "" || (u.Scheme != "https" && u.Scheme != "http") {
			p.addf(base.line, `base_url must look like "https://cdn.example.com/"`)
		}
		at.baseURLs = append(at.baseURLs, base.text)
	}
	if at.baseURLs == nil {
		at.baseURLs = inherited.baseURLs
	}
	at.bucket, at.prefix = cmp.Or(at.bucket, inherited.bucket), cmp.Or(at.prefix, inherited.prefix)
	at.base, at.otherURLs = cmp.Or(at.base, inherited.base), cmp.Or(at.otherURLs, inherited.otherURLs)
	return at
}

const linkExample = `[{ table = "NAME", foreign_key = "COLUMN" }]`

func (p *problems) readRows(table *entry, inherited place, depth int) rows {
	at := p.readPlace(table, inherited)
	r := p.readLink(table)
	r.objectColumn, r.sizeColumn = p.text(table, "object_column"), p.text(table, "size_column")
	r.place = objectref.Place{Bucket: at.bucket.text, Prefix: at.prefix.text, Base: at.base.text, BaseURLs: at.baseURLs}
	r.passOtherURLs, r.clear = at.otherURLs.text == "delete_row", p.readLinks(table, "clear_references")
	r.keepObjects = p.texts(table, "keep_objects")
	switch {
	case r.objectColumn.line == 0 && len(r.keepObjects) > 0:
		p.addf(r.keepObjects[0].line, "keep_objects has no effect without object_column")
	case r.objectColumn.line == 0 && r.sizeColumn.line != 0:
		p.addf(r.sizeColumn.line, "size_column has no effect without object_column")
	case r.objectColumn.line == 0:
	case at.bucket.line == 0:
		p.addf(r.objectColumn.line, "object_column needs bucket and prefix, which say where objects may be deleted")
	case at.prefix.line == 0:
		p.addf(r.objectColumn.line, `object_column needs prefix, such as "uploads/"; prefix = "" allows the whole bucket`)
	case !strings.HasPrefix(at.base.text, at.prefix.text) && !strings.HasPrefix(at.prefix.text, at.base.text):
		p.addf(at.base.line, "no key that starts with key_base is inside the prefix %q", at.prefix.text)
	}
	for _, e := range p.tables(table, "children", linkExample) {
		if depth == maxDepth {
			p.addf(e.line, "children nest at most %d deep", maxDepth)
			break
		}
		p.checkKeys(e, []string{"table", "foreign_key"}, append(rowsKeys(), "parent_key"))
		r.children = append(r.children, p.readRows(e, at, depth+1))
	}
	return r
}

// readLinks reads a list of tables that refer to another.
func (p *problems) readLinks(table *entry, key string) (links []rows) {
	for _, e := range p.tables(table, key, linkExample) {
		p.checkKeys(e, []string{"table", "foreign_key"}, []string{"parent_key", "where"})
		links = append(links, p.readLink(e))
	}
	return links
}

func (p *problems) readLink(table *entry) rows {
	return rows{
		table: p.text(table, "table"), where: p.readExpression(table, "where"),
		foreignKey: p.texts(table, "foreign_key"), parentKey: p.texts(table, "parent_key"),
	}
}

func (r rows) namesObjects() bool {
	return r.objectColumn.line != 0 || slices.ContainsFunc(r.children, rows.namesObjects)
}
