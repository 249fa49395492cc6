package policy

import (
	"slices"
	"strings"
	"time"

	"tidemark/shared/policy/internal/expr"
	"tidemark/shared/policy/internal/schema"
	"tidemark/shared/policy/internal/timefmt"
)

// selection is a plan at one cutoff. It writes the conditions that say which rows
// go. Those about the policy's own table refer to it by its own name.
type selection struct {
	*plan
	// cutoff is zero if the policy sets no age. kept is the period that gave it.
	cutoff time.Time
	kept   period
	names  *schema.Aliases

	// forecast is set in a dry run, where nothing is deleted along the way.
	// Its conditions allow for the policies that would have run earlier.
	forecast bool
	earlier  []*selection
	// overlaps lets doomed be true of rows that an earlier selection took.
	overlaps bool
	// selfRanked has the conditions work out each row's rank, which is slow. Otherwise that
	// is left to the window.
	selfRanked bool
	// together are the links within the policy's table that hold no row, since the batch
	// itself drops the rows that they do hold.
	together []*schema.Link
}

func (s *selection) row() schema.Ref { return s.root().table.Own() }

// timeValue is a row's time as it is stored.
func (s *selection) timeValue() string {
	switch {
	case s.timeExpression.line != 0:
		return "(" + s.timeExpression.text + ")"
	case s.hasTime():
		return s.row().Column(s.time.Name)
	default:
		return "0"
	}
}

func (s *selection) instant() string {
	return s.format.Read(s.timeValue(), timefmt.OffsetAt(s.zone, s.cutoff))
}

// usable is true of a time that can be believed.
func (s *selection) usable(instant string) string {
	if !s.hasTime() {
		return "1"
	}
	return s.format.Plausible(instant)
}

// isOld is true of a time at which a row goes, unless it is among the newest.
func (s *selection) isOld(instant string) string {
	switch {
	case !s.cutoff.IsZero():
		return s.format.Before(instant, s.cutoff)
	case s.maxRows > 0:
		return expr.Never
	default:
		return s.usable(instant)
	}
}

// mayGo is isOld, but also allows for a row that is over the cap.
func (s *selection) mayGo(instant string) string {
	if s.maxRows > 0 {
		return s.usable(instant)
	}
	return s.isOld(instant)
}

// expired is true of the rows that go unless something holds them.
func (s *selection) expired() string {
	condition := s.mayGo(s.instant()) + " AND " + s.covered()
	if s.selfRanked && s.ranked() {
		condition += " AND " + s.row().In(s.hoisted(s.outranked()))
	}
	return condition
}

// hoisted moves a query for keys of the policy's table out of the statement's depth. Only
// reads may use it.
func (s *selection) hoisted(keys string) string {
	t := s.root().table
	return storedKeys(t, s.names.View(expr.Numbered(len(t.Key)), keys))
}

// standalone returns the selection with conditions that need no window.
func (s *selection) standalone() *selection {
	alone := *s
	alone.selfRanked = true
	return &alone
}

// covered is true of the rows that the policy is about, whatever their age.
func (s *selection) covered() string {
	condition := "1"
	if s.where.line != 0 {
		condition = "(" + s.where.text + ")"
	}
	if len(s.referrers) > 0 {
		condition += " AND " + s.unreferencedRows()
	}
	if len(s.blank) > 0 {
		condition += " AND " + s.notYetBlank()
	}
	// A rank must not count the rows that an earlier policy takes.
	if s.overlaps && !s.ranked() {
		return condition
	}
	other := s.names.Of(s.root().table)
	if taken := gone(s.earlier, other); taken != expr.Never {
		condition += expr.AndNot(other.Exists(other.Is(s.row()) + " AND " + taken))
	}
	return condition
}

// doomed is true of the rows that go, and false of all others. The CASE also
// hides its terms from the query planner, which must follow the window and not an
// index on a column in where.
func (s *selection) doomed() string {
	return "CASE WHEN " + s.expired() + expr.AndNot(s.held()) + " THEN 1 ELSE 0 END"
}

// held is true of a row that must stay because a row that would not go with it
// refers to it, or to one of its children.
func (s *selection) held() string {
	if !s.forecast {
		return s.heldAt(s.root(), s.row(), s.together)
	}
	t := s.root().table
	own := slices.DeleteFunc(slices.Clone(s.root().holds), func(l *schema.Link) bool { return l.Child != t })
	if len(own) == 0 {
		return s.heldAt(s.root(), s.row(), nil)
	}
	// A real run takes a tree in one table from the leaves up. What it leaves
	// is the rows that stay for a reason of their own, and their ancestors.
	child, parent := s.names.Of(t), s.names.Of(t)
	var joins []string
	for _, l := range own {
		joins = append(joins, l.Joins(parent, child))
	}
	columns := strings.Join(expr.Numbered(len(t.Key)), ", ")
	stays := "SELECT " + s.row().ExactKey() + " FROM " + s.row().From() + " WHERE NOT coalesce(" +
		s.standalone().expired() + expr.AndNot(s.heldAt(s.root(), s.row(), own)) + ", 0)"
	return s.row().In(s.hoisted("WITH RECURSIVE _tidemark_stay (" + columns + ") AS (" +
		"SELECT " + child.ExactKey() + " FROM " + child.From() + " WHERE " + child.In(s.hoisted(stays)) + expr.AndNot(gone(s.earlier, child)) +
		" UNION SELECT " + parent.ExactKey() + " FROM _tidemark_stay, " + child.From() + ", " + parent.From() +
		" WHERE (" + child.Key() + ") = (" + expr.List(expr.Numbered(len(t.Key)), func(k string) string { return "_tidemark_stay." + k }) + ") AND " + expr.AnyOf(joins...) +
		") SELECT " + columns + " FROM _tidemark_stay"))
}

func (s *selection) heldAt(n *node, row schema.Ref, ignored []*schema.Link) string {
	var reasons []string
	for _, l := range n.holds {
		if !slices.Contains(ignored, l) {
			other := s.names.Of(l.Child)
			along := s.goesWith(other, func(top schema.Ref) string { return top.Is(s.row()) })
			reasons = append(reasons, other.Exists(l.Joins(row, other)+expr.AndNot(along)+expr.AndNot(gone(s.earlier, other))))
		}
	}
	for _, child := range n.children {
		other := s.names.Of(child.table)
		if held := s.heldAt(child, other, nil); held != expr.Never {
			reasons = append(reasons, other.Exists(child.via.Joins(row, other)+" AND "+held+expr.AndNot(gone(s.earlier, other))))
		}
	}
	return expr.AnyOf(reasons...)
}

// goesWith is true of a row that is, or descends from, a row of the policy's own
// table of which top is true.
func (s *selection) goesWith(row schema.Ref, top func(schema.Ref) string) string {
	var climb func(*node, schema.Ref) string
	climb = func(n *node, row schema.Ref) string {
		if n.parent == nil {
			return top(row)
		}
		parent := s.names.Of(n.parent.table)
		goes := parent.Exists(n.via.Joins(parent, row) + " AND " + climb(n.parent, parent))
		if other := s.names.Of(n.parent.table); n.via.Shared {
			goes = "(" + goes + expr.AndNot(other.Exists(n.via.Joins(other, row)+expr.AndNot(climb(n.parent, other)))) + ")"
		}
		return goes
	}
	var ways []string
	for _, n := range s.nodes {
		if n.table == row.Table {
			ways = append(ways, climb(n, row))
		}
	}
	return expr.AnyOf(ways...)
}

// gone is true of a row that one of the selections deletes. The row has an alias.
func gone(selections []*selection, row schema.Ref) string {
	return changedBy(selections, row, func(s *selection) bool { return len(s.blank) == 0 })
}

// changedBy is true of a row that is deleted or blanked by one of the selections that pass a test.
func changedBy(selections []*selection, row schema.Ref, counts func(*selection) bool) string {
	var ways []string
	for i, s := range selections {
		if !counts(s) {
			continue
		}
		// Allowing overlaps keeps the text from doubling with each policy.
		alone := s.standalone()
		alone.earlier, alone.overlaps = selections[:i], true
		ways = append(ways, s.goesWith(row, func(top schema.Ref) string {
			columns := expr.Numbered(len(top.Table.Key))
			view := s.names.View(columns, "SELECT "+s.row().Key()+" FROM "+s.row().From()+" WHERE "+alone.doomed())
			return "EXISTS (SELECT 1 FROM " + view + " WHERE (" + strings.Join(columns, ", ") + ") = (" + top.ExactKey() + "))"
		}))
	}
	return expr.AnyOf(ways...)
}

// reaches is true of a row of the policy's table that would take with it a row of a part
// of which a condition is true.
func (s *selection) reaches(p *part, condition func(schema.Ref) string) string {
	var descend func(*node, schema.Ref) string
	descend = func(n *node, row schema.Ref) string {
		if n.part == p {
			return "(" + condition(row) + ")"
		}
		var ways []string
		for _, child := range n.children {
			other := s.names.Of(child.table)
			if below := descend(child, other); below != expr.Never {
				ways = append(ways, other.Exists(child.via.Joins(row, other)+" AND "+below))
			}
		}
		return expr.AnyOf(ways...)
	}
	return descend(s.root(), s.row())
}

// innerHolds returns the holds whose rows the policy can delete, and so release
// the rows that they held.
func (pl *plan) innerHolds() []*schema.Link {
	var inner []*schema.Link
	for _, n := range pl.nodes {
		for _, l := range n.holds {
			if pl.deletesFrom(l.Child) {
				inner = append(inner, l)
			}
		}
	}
	return inner
}

// taken returns the query for the keys of a table's rows that go with the rows
// whose keys top yields. No key comes twice.
func (s *selection) taken(p *part, top string) string {
	var descend func(*node) string
	descend = func(n *node) string {
		if n.parent == nil {
			return top
		}
		parent, child := s.names.Of(n.parent.table), s.names.Of(n.table)
		rows := child.ExactKey() + " FROM " + parent.From() + " JOIN " + child.From() + " ON " + n.via.Joins(parent, child) +
			" WHERE " + parent.In(descend(n.parent)) + expr.AndNot(gone(s.earlier, child))
		if !n.via.Shared {
			return "SELECT " + rows
		}
		// A row with several parents goes with the last of them.
		other := s.names.Of(n.parent.table)
		leaves := other.In(descend(n.parent))
		if s.forecast {
			leaves = gone(append(slices.Clone(s.earlier), s), other)
		}
		return "SELECT DISTINCT " + rows + expr.AndNot(other.Exists(n.via.Joins(other, child)+expr.AndNot(leaves)))
	}
	var queries []string
	for _, n := range s.nodes {
		if n.part == p {
			queries = append(queries, descend(n))
		}
	}
	return strings.Join(queries, " UNION ")
}

// inWindow starts a statement in which the query [selection.windowKeys] yields
// the keys of the rows that go. Its one parameter is the window.
func (s *selection) inWindow() string {
	return "WITH _tidemark_window (" + strings.Join(expr.Numbered(len(s.root().table.Key)), ", ") + ") AS MATERIALIZED (SELECT " +
		s.row().Key() + " FROM " + s.row().From() + " WHERE ? AND " + s.doomed() + ") "
}

func (s *selection) windowKeys() string { return storedKeys(s.root().table, "_tidemark_window") }

// storedKeys returns the query for a table's keys in the columns k1 to kN of another.
func storedKeys(t *schema.Table, from string) string {
	columns := expr.Numbered(len(t.Key))
	for i, k := range t.Key {
		columns[i] += k.Collate()
	}
	return "SELECT " + strings.Join(columns, ", ") + " FROM " + from
}
