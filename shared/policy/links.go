package policy

import "slices"

// findLink returns the link that a listed table stands for: the schema's own foreign key
// if that says the same, and otherwise a new one.
func (p *planner) findLink(parent *table, listed rows) *link {
	t := p.findTable(listed.table)
	if t == nil {
		return nil
	}
	from, fromOK := p.findColumns(t, listed.foreignKey)
	to, toOK := p.findColumns(parent, listed.parentKey)
	if !fromOK || !toOK {
		return nil
	}
	made := &link{child: t, parent: parent, from: from, to: to, where: listed.where}
	declared, elsewhere := p.schema.declaredLike(made)
	switch {
	case declared != nil && listed.where.line == 0:
		return declared
	case declared != nil:
		made.from, made.to = declared.from, declared.to
	case len(to) == 0:
		made.to = parent.primary
	}
	switch line := listed.foreignKey[0].line; {
	case declared == nil && elsewhere != nil && len(to) == 0:
		p.addf(line, "the schema says that this foreign_key refers to %q, not to %q", elsewhere.name, parent.name)
	case len(made.to) == 0:
		p.addf(line, "%q has no primary key for foreign_key to refer to; name its column with parent_key", parent.name)
	case len(made.to) != len(made.from):
		p.addf(line, "foreign_key needs one column for each in the key of %q, in this order: [%s]", parent.name, quoteColumns(made.to))
	default:
		made.shared = !parent.unique(made.to)
		return made
	}
	return nil
}

// declaredLike returns the foreign key on a link's columns that leads to its parent, or
// else a table to which one leads instead.
func (s *schema) declaredLike(made *link) (declared *link, elsewhere *table) {
	for _, l := range s.links {
		if l.child != made.child || len(l.from) != len(made.from) || slices.ContainsFunc(l.from, func(c column) bool { return !slices.Contains(made.from, c) }) {
			continue
		} else if l.parent == made.parent && (made.to == nil || slices.Equal(l.from, made.from) && slices.Equal(l.to, made.to)) {
			return l, nil
		}
		// Two tables that extend a third share its key.
		if !slices.ContainsFunc(s.links, func(k *link) bool {
			return k.child == made.parent && k.parent == l.parent && slices.Equal(k.from, made.parent.primary)
		}) {
			elsewhere = l.parent
		}
	}
	return nil, elsewhere
}

func (p *planner) findClears(n *node, listed []rows) {
	for _, entry := range listed {
		l := p.findLink(n.table, entry)
		if l == nil {
			continue
		}
		switch declared, _ := p.schema.declaredLike(l); {
		case !l.nullable():
			p.addf(entry.table.line, "%s cannot be NULL, so it cannot be cleared", l)
		case declared != nil && declared != l:
			p.addf(entry.where.line, "the schema says that every row of %s refers to %q, so leave where out", l, n.table.name)
		case l.shared:
			p.addf(entry.table.line, "%s of %q is not unique, so a cleared reference could be to a row that stays", quoteColumns(l.to), n.table.name)
		case !slices.Contains(n.clears, l):
			n.clears = append(n.clears, l)
		}
	}
}

// findReferrers gathers what counts as a reference for an unreferenced policy: what it
// lists, and each foreign key but those of its own children.
func (p *planner) findReferrers(pl *plan, t *table) {
	if pl.unreferenced == 0 {
		return
	}
	var owned []*link
	quiet := &planner{schema: p.schema} // Their mistakes are reported where they are added.
	for _, entry := range slices.Concat(pl.children, pl.clear) {
		owned = append(owned, quiet.findLink(t, entry))
	}
	for _, l := range p.schema.links {
		if l.parent == t && !slices.Contains(owned, l) {
			pl.referrers = append(pl.referrers, l)
		}
	}
	for _, entry := range pl.referencedBy {
		if l := p.findLink(t, entry); l != nil && !slices.Contains(pl.referrers, l) {
			pl.referrers = append(pl.referrers, l)
		}
	}
	if len(pl.referrers)+len(pl.referencedBy) == 0 {
		p.addf(pl.unreferenced, "no foreign key refers to %q, so every row would go; list what refers to it in referenced_by", t.name)
	}
}

// unreferencedRows is true of a row of the policy's table that nothing refers to.
func (s *selection) unreferencedRows() string {
	var terms []string
	for _, l := range s.referrers {
		child := s.names.of(l.child)
		live := andNot(gone(s.earlier, child))
		if l.indexed() || len(l.from) > 1 || l.where.line != 0 || l.to[0].holdsText() != l.from[0].holdsText() {
			terms = append(terms, child.exists(l.joins(s.row(), child)+live))
			continue
		}
		// With no index, one pass over the child serves all rows of a statement.
		terms = append(terms, "coalesce("+s.row().column(l.to[0].name)+" IN (SELECT "+child.column(l.from[0].name)+" FROM "+child.from()+" WHERE 1"+live+"), 0)")
	}
	return "NOT " + anyOf(terms...)
}

// links returns every link that the plan follows or tests.
func (pl *plan) links() []*link {
	all := slices.Clone(pl.referrers)
	for _, n := range pl.nodes {
		for _, l := range slices.Concat([]*link{n.via}, n.holds, n.resets, n.clears) {
			if l != nil && !slices.Contains(all, l) {
				all = append(all, l)
			}
		}
	}
	return all
}
