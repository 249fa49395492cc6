package policy

import (
	"slices"

	"tidemark/shared/policy/internal/expr"
	"tidemark/shared/policy/internal/schema"
)

const (
	// maxNodes keeps statements small where cascades branch and meet again.
	maxNodes = 200
)

// plan is a policy that has been matched with the schema.
type plan struct {
	*policy
	schema *schema.Schema
	// time has no name unless the policy has a time_column.
	time schema.Column
	// groups are the columns of per, and blanked those of blank.
	groups, blanked []schema.Column
	// referrers are the links through which no row may refer to one that goes.
	referrers []*schema.Link
	// refersToChild says that a foreign key leads from rows that go to a child that goes with them.
	refersToChild bool
	// nodes starts with the policy's own table, and has parents before children.
	nodes []*node
	// parts has each table that loses rows once, the policy's own first.
	parts []*part
}

// node is one way in which a table's rows go with an expired row.
type node struct {
	*part
	// parent and via are nil for the policy's own table.
	parent   *node
	via      *schema.Link
	children []*node
	// holds are the foreign keys whose rows keep a row of this table alive.
	holds []*schema.Link
}

// part is what happens to one table.
type part struct {
	table    *schema.Table
	objects  []*objectColumn
	archived bool
	// resets are the foreign keys to it that say SET NULL or SET DEFAULT.
	resets []*schema.Link
	// clears are the links to it that the policy sets to NULL.
	clears []*schema.Link
}

func (pl *plan) root() *node { return pl.nodes[0] }

func (pl *plan) deletesFrom(t *schema.Table) bool {
	return slices.ContainsFunc(pl.parts, func(p *part) bool { return p.table == t })
}

// planner matches one file with one schema.
type planner struct {
	problems
	schema *schema.Schema
	// endpoints are the URLs of the object store.
	endpoints []string
}

func (p *planner) findTable(name located) *schema.Table {
	t := p.schema.Table(name.text)
	switch kind := p.schema.Others[schema.Fold(name.text)]; {
	case kind != "":
		p.addf(name.line, "%q is a %s; a policy deletes from ordinary tables", name.text, kind)
	case t == nil:
		var names []string
		for _, t := range p.schema.Tables {
			names = append(names, t.Name)
		}
		p.unknown("the database has no table", name, names)
	}
	return t
}

func (p *planner) findColumn(t *schema.Table, name located) (schema.Column, bool) {
	c, ok := t.Column(name.text)
	if !ok {
		p.unknown("the table "+expr.Quote(t.Name)+" has no column", name, t.ColumnNames())
	}
	return c, ok
}

// findColumns reports false if any is missing.
func (p *planner) findColumns(t *schema.Table, names []located) (columns []schema.Column, ok bool) {
	for _, name := range names {
		if c, ok := p.findColumn(t, name); ok {
			columns = append(columns, c)
		}
	}
	return columns, len(columns) == len(names)
}

// plan returns nil if the policy's table is missing.
func (p *planner) plan(policy *policy) *plan {
	t := p.findTable(policy.table)
	if t == nil {
		return nil
	}
	pl := &plan{policy: policy, schema: p.schema}
	if policy.timeColumn.line != 0 {
		pl.time, _ = p.findColumn(t, policy.timeColumn)
	}
	pl.groups, _ = p.findColumns(t, policy.per)
	if policy.ranked() && !policy.hasTime() && !t.HasRowid() {
		p.addf(policy.table.line, "%q has no rowid to say which rows are the newest; add time_column", t.Name)
	}
	p.planBlanking(pl, t)
	p.findReferrers(pl, t)
	p.grow(pl, &node{part: p.partOf(pl, t)}, policy.rows)
	if len(pl.nodes) >= maxNodes {
		p.addf(policy.table.line, "deleting from %q cascades along %d paths or more, which is too many to follow", t.Name, maxNodes)
	}
	return pl
}

func (p *planner) partOf(pl *plan, t *schema.Table) *part {
	if i := slices.IndexFunc(pl.parts, func(part *part) bool { return part.table == t }); i >= 0 {
		return pl.parts[i]
	}
	if len(t.Key) == 0 || len(t.Key) > schema.MaxKeyColumns {
		p.addf(pl.table.line, "the rows of %q cannot be told apart: it needs a rowid that no column hides, or a primary key of at most %d columns", t.Name, schema.MaxKeyColumns)
	}
	pl.parts = append(pl.parts, &part{table: t, archived: pl.archive})
	return pl.parts[len(pl.parts)-1]
}

// grow adds a node and what goes with its rows: the children that the policy
// lists, and those that the schema cascades to.
func (p *planner) grow(pl *plan, n *node, declared rows) {
	if len(pl.nodes) >= maxNodes {
		return
	}
	pl.nodes = append(pl.nodes, n)
	if declared.objectColumn.line != 0 {
		n.objects = appendColumn(n.objects, p.findObjects(n.table, declared))
	}
	if len(pl.blank) > 0 {
		return
	}
	add := func(via *schema.Link, declared rows) {
		child := &node{part: p.partOf(pl, via.Child), parent: n, via: via}
		n.children = append(n.children, child)
		p.grow(pl, child, declared)
	}
	for _, child := range declared.children {
		via := p.findLink(n.table, child)
		if via != nil && n.descendsFrom(via.Child) {
			p.addf(child.table.line, "%q cannot be its own child: that would delete rows that have not expired; see clear_references", via.Child.Name)
		} else if via != nil {
			add(via, child)
		}
	}
	p.findClears(n, declared.clear)
	for _, l := range p.schema.Links {
		settled := slices.Contains(n.clears, l) || slices.ContainsFunc(n.children, func(c *node) bool { return c.via == l })
		switch {
		case l.Reverses(n.via):
			pl.refersToChild = true
		case l.Parent != n.table, settled, n.parent == nil && slices.Contains(pl.referrers, l):
		case l.OnDelete == "SET DEFAULT", l.OnDelete == "SET NULL" && l.Nullable():
			if !slices.Contains(n.resets, l) {
				n.resets = append(n.resets, l)
			}
		case l.OnDelete == "CASCADE" && !n.descendsFrom(l.Child):
			add(l, rows{})
		default:
			// A cascade that loops back would take rows that have not expired.
			n.holds = append(n.holds, l)
		}
	}
}

// descendsFrom reports whether a table is this node's or an ancestor's.
func (n *node) descendsFrom(t *schema.Table) bool {
	return n != nil && (n.table == t || n.parent.descendsFrom(t))
}

// shareDuties keeps a cascade from getting round another policy: the rows that
// it takes from that policy's table are archived, and lose their objects, as
// they would under that policy.
func shareDuties(plans []*plan) {
	for _, pl := range plans {
		for _, taken := range pl.parts[1:] {
			for _, other := range plans {
				taken.archived = taken.archived || other.archive && other.root().table == taken.table
			}
			for _, o := range objectColumns(plans...) {
				if o.table == taken.table {
					taken.objects = appendColumn(taken.objects, o)
				}
			}
		}
	}
}

// deletions returns the tables that need a DELETE of their own, each before those
// that it refers to. Where the back end cascades by itself it is left to, so that
// triggers fire in the order that the application knows.
func (pl *plan) deletions() []*part {
	links := slices.Clone(pl.schema.Links)
	for _, n := range pl.nodes[1:] {
		links = append(links, n.via)
	}
	var order []*part
	seen := map[*part]bool{}
	var visit func(*part)
	visit = func(p *part) {
		if seen[p] {
			return
		}
		seen[p] = true
		for _, other := range pl.parts {
			if slices.ContainsFunc(links, func(l *schema.Link) bool { return l.Child == other.table && l.Parent == p.table }) {
				visit(other)
			}
		}
		if p == pl.parts[0] || !pl.schema.Enforced || slices.ContainsFunc(links, func(l *schema.Link) bool {
			return l.Child == p.table && l.Parent != p.table && pl.deletesFrom(l.Parent) && l.OnDelete != "CASCADE"
		}) {
			order = append(order, p)
		}
	}
	visit(pl.parts[0])
	return order
}
