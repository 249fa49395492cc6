package policy

import (
	"slices"

	"tidemark/shared/policy/internal/expr"
	"tidemark/shared/policy/internal/schema"
)

// findLink returns the link that a listed table stands for: the schema's own foreign key
// if that says the same, and otherwise a new one.
func (p *planner) findLink(parent *schema.Table, listed rows) *schema.Link {
	t := p.findTable(listed.table)
	if t == nil {
		return nil
	}
	from, fromOK := p.findColumns(t, listed.foreignKey)
	to, toOK := p.findColumns(parent, listed.parentKey)
	if !fromOK || !toOK {
		return nil
	}
	made := &schema.Link{Child: t, Parent: parent, From: from, To: to, Where: listed.where.text, WhereLine: listed.where.line}
	declared, elsewhere := p.schema.DeclaredLike(made)
	switch {
	case declared != nil && listed.where.line == 0:
		return declared
	case declared != nil:
		made.From, made.To = declared.From, declared.To
	case len(to) == 0:
		made.To = parent.Primary
	}
	switch line := listed.foreignKey[0].line; {
	case declared == nil && elsewhere != nil && len(to) == 0:
		p.addf(line, "the schema says that this foreign_key refers to %q, not to %q", elsewhere.Name, parent.Name)
	case len(made.To) == 0:
		p.addf(line, "%q has no primary key for foreign_key to refer to; name its column with parent_key", parent.Name)
	case len(made.To) != len(made.From):
		p.addf(line, "foreign_key needs one column for each in the key of %q, in this order: [%s]", parent.Name, schema.QuoteColumns(made.To))
	default:
		made.Shared = !parent.Unique(made.To)
		return made
	}
	return nil
}

func (p *planner) findClears(n *node, listed []rows) {
	for _, entry := range listed {
		l := p.findLink(n.table, entry)
		if l == nil {
			continue
		}
		switch declared, _ := p.schema.DeclaredLike(l); {
		case !l.Nullable():
			p.addf(entry.table.line, "%s cannot be NULL, so it cannot be cleared", l)
		case declared != nil && declared != l:
			p.addf(entry.where.line, "the schema says that every row of %s refers to %q, so leave where out", l, n.table.Name)
		case l.Shared:
			p.addf(entry.table.line, "%s of %q is not unique, so a cleared reference could be to a row that stays", schema.QuoteColumns(l.To), n.table.Name)
		case !slices.Contains(n.clears, l):
			n.clears = append(n.clears, l)
		}
	}
}

// findReferrers gathers what counts as a reference for an unreferenced policy: what it
// lists, and each foreign key but those of its own children.
func (p *planner) findReferrers(pl *plan, t *schema.Table) {
	if pl.unreferenced == 0 {
		return
	}
	var owned []*schema.Link
	quiet := &planner{schema: p.schema} // Their mistakes are reported where they are added.
	for _, entry := range slices.Concat(pl.children, pl.clear) {
		owned = append(owned, quiet.findLink(t, entry))
	}
	for _, l := range p.schema.Links {
		if l.Parent == t && !slices.Contains(owned, l) {
			pl.referrers = append(pl.referrers, l)
		}
	}
	for _, entry := range pl.referencedBy {
		if l := p.findLink(t, entry); l != nil && !slices.Contains(pl.referrers, l) {
			pl.referrers = append(pl.referrers, l)
		}
	}
	if len(pl.referrers)+len(pl.referencedBy) == 0 {
		p.addf(pl.unreferenced, "no foreign key refers to %q, so every row would go; list what refers to it in referenced_by", t.Name)
	}
}

// unreferencedRows is true of a row of the policy's table that nothing refers to.
func (s *selection) unreferencedRows() string {
	var terms []string
	for _, l := range s.referrers {
		child := s.names.Of(l.Child)
		live := expr.AndNot(gone(s.earlier, child))
		if l.Indexed() || len(l.From) > 1 || l.Where != "" || l.To[0].HoldsText() != l.From[0].HoldsText() {
			terms = append(terms, child.Exists(l.Joins(s.row(), child)+live))
			continue
		}
		// With no index, one pass over the child serves all rows of a statement.
		terms = append(terms, "coalesce("+s.row().Column(l.To[0].Name)+" IN (SELECT "+child.Column(l.From[0].Name)+" FROM "+child.From()+" WHERE 1"+live+"), 0)")
	}
	return "NOT " + expr.AnyOf(terms...)
}

// links returns every link that the plan follows or tests.
func (pl *plan) links() []*schema.Link {
	all := slices.Clone(pl.referrers)
	for _, n := range pl.nodes {
		for _, l := range slices.Concat([]*schema.Link{n.via}, n.holds, n.resets, n.clears) {
			if l != nil && !slices.Contains(all, l) {
				all = append(all, l)
			}
		}
	}
	return all
}
