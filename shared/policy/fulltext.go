package policy

import (
	"fmt"
	"slices"

	"tidemark/shared/cleanup"
	"tidemark/shared/policy/internal/schema"
)

// checkFullText refuses to change a table that is the content of an index which no trigger maintains.
func (v *vetting) checkFullText(pl *plan) {
	event := pl.event()
	for _, d := range pl.schema.Definitions {
		index, ok := schema.ReadFullText(d)
		for _, p := range pl.parts {
			if !ok || !pl.schema.Draws(index.Content, p.table, 0) {
				continue
			}
			direct := schema.Fold(index.Content) == schema.Fold(p.table.Name)
			triggers := slices.DeleteFunc(pl.schema.Triggers(p.table, event), func(d schema.Definition) bool { return schema.IndexWord(schema.Words(d.SQL), index.Name) < 0 })
			changed := pl.blankedIn(index, direct)
			if len(pl.blank) > 0 && len(changed) == 0 || slices.ContainsFunc(triggers, func(d schema.Definition) bool { return pl.maintains(d, index, changed) }) {
				continue
			}
			wayOut := "add one"
			switch canSuggest := direct && index.Module == "fts5"; {
			case len(triggers) > 0 && canSuggest:
				wayOut = fmt.Sprintf("the trigger %q would not take the old text out, so drop it and add this: %s", triggers[0].Name, index.Trigger(event))
			case len(triggers) > 0:
				wayOut = fmt.Sprintf("make the trigger %q take the old text out whenever that goes", triggers[0].Name)
			case canSuggest:
				wayOut = "unless your application updates the index itself, add one with: " + index.Trigger(event)
			}
			v.addf(pl.table.line, "the full-text index %q has its text in %q, and no %s trigger keeps it in step, so it would be left corrupt; %s", index.Name, p.table.Name, event, wayOut)
		}
	}
}

// maintains reports whether a trigger keeps an index in step with the policy.
func (pl *plan) maintains(trigger schema.Definition, index schema.FullText, changed []string) bool {
	toNull := slices.ContainsFunc(pl.blank, func(b blanking) bool { return b.value == "NULL" })
	return trigger.Removes(index) && (len(pl.blank) == 0 || trigger.Watches(changed, toNull, index))
}

// blankedIn returns the blanked columns that can change an index's text. Through a view or a
// generated column, any can.
func (pl *plan) blankedIn(index schema.FullText, direct bool) (names []string) {
	indexed := func(c schema.Column) bool { return schema.IndexWord(index.Columns, c.Name) >= 0 }
	derived := !direct || len(index.Columns) == 0 || slices.ContainsFunc(pl.root().table.Columns, func(c schema.Column) bool { return c.Generated && indexed(c) })
	for _, c := range pl.blanked {
		if derived || indexed(c) {
			names = append(names, c.Name)
		}
	}
	return names
}

// warnOfTriggers names the triggers that may refuse a real run what a dry run has counted.
func (pl *plan) warnOfTriggers(p *cleanup.Pass) {
	for _, part := range pl.parts {
		for _, d := range pl.schema.Triggers(part.table, pl.event()) {
			if schema.IndexWord(schema.Words(d.SQL), "raise") >= 0 {
				p.Warnf("the trigger %q can refuse a row of %q, which a dry run cannot foresee", d.Name, part.table.Name)
			}
		}
	}
}

// event is what the policy does to a row, as a trigger names it.
func (pl *plan) event() string {
	if len(pl.blank) > 0 {
		return "update"
	}
	return "delete"
}
