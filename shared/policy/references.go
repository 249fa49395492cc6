package policy

import (
	"context"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"tidemark/internal/human"
	"tidemark/shared/database"
	"tidemark/shared/policy/internal/expr"
	"tidemark/shared/policy/internal/objectref"
	"tidemark/shared/policy/internal/schema"
)

// site is a column that names objects. Several policies can each give it a place.
type site struct {
	part *part
	key  schema.Column
}

func (p *part) sites() (sites []site) {
	for _, o := range p.objects {
		if s := (site{p, o.key}); !slices.Contains(sites, s) {
			sites = append(sites, s)
		}
	}
	return sites
}

func (s site) places() []*objectColumn {
	return slices.DeleteFunc(slices.Clone(s.part.objects), func(o *objectColumn) bool { return o.key != s.key })
}

// value spells the column's value: the first letter of its type, and its bytes in hex.
func (s site) value(row schema.Ref) string {
	return strings.ReplaceAll("(substr(typeof($), 1, 1) || hex($))", "$", row.Column(s.key.Name))
}

// unplain is true of a value that has to be read before its row goes.
func (s site) unplain(row schema.Ref) string {
	var plain []string
	for _, o := range s.places() {
		plain = append(plain, o.plain(row))
	}
	return "hex(" + row.Column(s.key.Name) + ") <> ''" + expr.AndNot(expr.AnyOf(plain...))
}

// references is what has been made of the values that are not plain.
type references map[site]readings

// readings sorts one site's values, which are spelt as by [site.value].
type readings struct {
	objects []namedObject
	// spared name nothing that the policy may delete, and unknown are URLs that keep their rows.
	spared, unknown []string
}

// namedObject is a value, and the outbox key that it stands for.
type namedObject struct {
	Value string `json:"value"`
	Key   string `json:"key"`
	Size  int64  `json:"size"`
	// keys has all that it can stand for, until one has been chosen.
	bucket string
	keys   []string
}

// readReferences reads the values of a load that are not plain keys. It leaves out the rows
// with a URL that it cannot place, and those whose value changes from now on to one that
// it has not read.
func (w walker) readReferences(ctx context.Context, l *load) error {
	l.references = references{}
	for _, p := range w.parts {
		for _, s := range p.sites() {
			found, err := w.readSite(ctx, s, l)
			if err != nil {
				return err
			}
			l.references[s] = found
			read := append([]string{}, found.spared...)
			for _, object := range found.objects {
				read = append(read, object.Value)
			}
			understood := database.Stmt("NOT "+w.reaches(p, func(row schema.Ref) string {
				return s.unplain(row) + " AND " + s.value(row) + " NOT IN (SELECT value FROM json_each(?1))"
			}), database.JSON{Value: read})
			if len(found.unknown) == 0 {
				l.in = l.in.narrowed(understood)
				continue
			}
			fewer, err := w.leaveOut(ctx, l, understood)
			if err != nil {
				return err
			}
			l.skipped.UnknownURL += fewer
		}
	}
	return nil
}

func (w walker) readSite(ctx context.Context, s site, l *load) (found readings, err error) {
	row := w.names.Of(s.part.table)
	results, err := w.db.Read(ctx, database.Stmt(w.inWindow()+"SELECT "+s.value(row)+", max("+s.places()[0].sizeOf(row)+") FROM "+row.From()+
		" WHERE "+row.In(w.taken(s.part, w.windowKeys()))+" AND "+s.unplain(row)+" GROUP BY 1", l.in.rows))
	if err != nil {
		return found, err
	}
	for _, result := range results[0] {
		value := result.Text(0)
		l.bytes += 4 * int64(len(value))
		text, err := w.schema.DecodeText(value[1:])
		object, unknown := namedObject{Value: value, Size: result.Int(1)}, false
		if err == nil && value[0] == 't' {
			object.bucket, object.keys, unknown = s.locate(string(text))
		}
		switch {
		case len(object.keys) > 0:
			found.objects = append(found.objects, object)
		case unknown:
			found.unknown, l.skipped.UnknownURLs = append(found.unknown, value), human.AddExample(l.skipped.UnknownURLs, showable(text))
		default:
			found.spared, l.skipped.SparedObjects = append(found.spared, value), human.AddExample(l.skipped.SparedObjects, showable(text))
		}
	}
	return found, w.buckets.choose(ctx, found.objects)
}

// locate returns the keys that a value can mean and the policy may delete.
func (s site) locate(value string) (bucket string, keys []string, unknown bool) {
	for _, o := range s.places() {
		ref := o.Parse(value)
		// What it most likely means must be in reach, unless that only has a slash too many.
		inReach := func(key string) bool { return o.Deletable(key) || o.Deletable(strings.TrimLeft(key, "/")) }
		if ref.Kind == objectref.InBucket && len(ref.Keys) > 0 && inReach(ref.Keys[0]) {
			return o.Bucket, slices.DeleteFunc(ref.Keys, func(key string) bool { return !o.Deletable(key) }), false
		}
		unknown = unknown || ref.Kind == objectref.Unknown && !o.passOtherURLs
	}
	return "", nil, unknown
}

// showable quotes a value for a warning, without a URL's signature or password.
func showable(value []byte) string {
	text, _, _ := strings.Cut(string(value), "?")
	if u, err := url.Parse(text); err == nil && u.User != nil {
		u.User = nil
		text = u.String()
	}
	return fmt.Sprintf("%.150q", text)
}
