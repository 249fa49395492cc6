package policy

import (
	"slices"
	"strings"
	"time"
)

// selection is a plan at one cutoff. It writes the conditions that say which rows
// go. Those about the policy's own table refer to it by its own name.
type selection struct {
	*plan
	cutoff time.Time
	names  *aliases

	// forecast is set in a dry run, where nothing is deleted along the way.
	// Its conditions allow for the policies that would have run earlier.
	forecast bool
	earlier  []*selection
	// overlaps lets doomed be true of rows that an earlier selection took.
	overlaps bool
}

func (s *selection) row() ref { return s.root().table.own() }

func (s *selection) instant() string { return s.format.read(s.row().column(s.time.name)) }

// isOld is true of a time that is plausible and before the cutoff.
func (s *selection) isOld(instant string) string {
	return instant + " BETWEEN " + s.format.number(earliest()) + " AND " + s.format.before(s.cutoff)
}

// covered is true of the rows that the policy is about, whatever their age.
func (s *selection) covered() string {
	condition := "1"
	if s.where.line != 0 {
		condition = "(" + s.where.text + ")"
	}
	if s.overlaps {
		return condition
	}
	other := s.names.of(s.root().table)
	if taken := gone(s.earlier, other); taken != never {
		condition += andNot(other.exists(other.is(s.row()) + " AND " + taken))
	}
	return condition
}

// doomed is true of the rows that go, and false of all others. The CASE also
// hides its terms from the query planner, which must follow the window and not an
// index on a column in where.
func (s *selection) doomed() string {
	return "CASE WHEN " + s.isOld(s.instant()) + " AND " + s.covered() + andNot(s.held()) + " THEN 1 ELSE 0 END"
}

// held is true of a row that must stay because a row that would not go with it
// refers to it, or to one of its children.
func (s *selection) held() string {
	if !s.forecast {
		return s.heldAt(s.root(), s.row(), nil)
	}
	t := s.root().table
	own := slices.DeleteFunc(slices.Clone(s.root().holds), func(l *link) bool { return l.child != t })
	if len(own) == 0 {
		return s.heldAt(s.root(), s.row(), nil)
	}
	// A real run takes a tree in one table from the leaves up. What it leaves
	// is the rows that stay for a reason of their own, and their ancestors.
	child, parent := s.names.of(t), s.names.of(t)
	var joins []string
	for _, l := range own {
		joins = append(joins, l.joins(parent, child))
	}
	columns := strings.Join(numbered(len(t.key)), ", ")
	stays := "SELECT " + s.row().exactKey() + " FROM " + s.row().from() + " WHERE NOT coalesce(" +
		s.isOld(s.instant()) + " AND " + s.covered() + andNot(s.heldAt(s.root(), s.row(), own)) + ", 0)"
	return s.row().in("WITH RECURSIVE _tidemark_stay (" + columns + ") AS (" +
		"SELECT " + child.exactKey() + " FROM " + child.from() + " WHERE " + child.in(stays) + andNot(gone(s.earlier, child)) +
		" UNION SELECT " + parent.exactKey() + " FROM _tidemark_stay, " + child.from() + ", " + parent.from() +
		" WHERE (" + child.key() + ") = (" + list(numbered(len(t.key)), func(k string) string { return "_tidemark_stay." + k }) + ") AND " + anyOf(joins...) +
		") SELECT " + columns + " FROM _tidemark_stay")
}

func (s *selection) heldAt(n *node, row ref, ignored []*link) string {
	var reasons []string
	for _, l := range n.holds {
		if !slices.Contains(ignored, l) {
			other := s.names.of(l.child)
			along := s.goesWith(other, func(top ref) string { return top.is(s.row()) })
			reasons = append(reasons, other.exists(l.joins(row, other)+andNot(along)+andNot(gone(s.earlier, other))))
		}
	}
	for _, child := range n.children {
		other := s.names.of(child.table)
		if held := s.heldAt(child, other, nil); held != never {
			reasons = append(reasons, other.exists(child.via.joins(row, other)+" AND "+held+andNot(gone(s.earlier, other))))
		}
	}
	return anyOf(reasons...)
}

// goesWith is true of a row that is, or descends from, a row of the policy's own
// table of which top is true.
func (s *selection) goesWith(row ref, top func(ref) string) string {
	var climb func(*node, ref) string
	climb = func(n *node, row ref) string {
		if n.parent == nil {
			return top(row)
		}
		parent := s.names.of(n.parent.table)
		return parent.exists(n.via.joins(parent, row) + " AND " + climb(n.parent, parent))
	}
	var ways []string
	for _, n := range s.nodes {
		if n.table == row.table {
			ways = append(ways, climb(n, row))
		}
	}
	return anyOf(ways...)
}

// gone is true of a row that one of the selections deletes. The row has an alias.
func gone(selections []*selection, row ref) string {
	var ways []string
	for i, s := range selections {
		// Allowing overlaps keeps the text from doubling with each policy.
		alone := *s
		alone.earlier, alone.overlaps = selections[:i], true
		ways = append(ways, s.goesWith(row, func(top ref) string { return s.row().exists(s.row().is(top) + " AND " + alone.doomed()) }))
	}
	return anyOf(ways...)
}

// innerHolds returns the holds whose rows the policy can delete, and so release
// the rows that they held.
func (pl *plan) innerHolds() []*link {
	var inner []*link
	for _, n := range pl.nodes {
		for _, l := range n.holds {
			if pl.deletesFrom(l.child) {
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
		parent, child := s.names.of(n.parent.table), s.names.of(n.table)
		return "SELECT " + child.exactKey() + " FROM " + parent.from() + " JOIN " + child.from() + " ON " + n.via.joins(parent, child) +
			" WHERE " + parent.in(descend(n.parent)) + andNot(gone(s.earlier, child))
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
	return "WITH _tidemark_window (" + strings.Join(numbered(len(s.root().table.key)), ", ") + ") AS MATERIALIZED (SELECT " +
		s.row().key() + " FROM " + s.row().from() + " WHERE ? AND " + s.doomed() + ") "
}

func (s *selection) windowKeys() string { return storedKeys(s.root().table, "_tidemark_window") }

// storedKeys returns the query for a table's keys in the columns k1 to kN of another.
func storedKeys(t *table, from string) string {
	columns := numbered(len(t.key))
	for i, k := range t.key {
		columns[i] += k.collate()
	}
	return "SELECT " + strings.Join(columns, ", ") + " FROM " + from
}
