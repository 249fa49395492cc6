package syncer

import (
	"encoding/json"
	"fmt"
	"slices"

	"github.com/google/go-cmp/cmp"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/reconcile"
	"tidemark/cli/syncer/internal/scan"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/internal/testkit"
	"tidemark/shared/drive"
)

// requireSameAsFullScan reconciles again, from the stored state and a scan that reads every file, and
// requires the same changes and the same trees.
func (d *device) requireSameAsFullScan(reader scan.Reader, trees tree.Trees, config reconcile.Config, changes reconcile.Changes) {
	d.t.Helper()
	root := testkit.Must(disk.Open(d.dir))
	defer root.Close()
	full, _ := d.stored()
	full.Local = scan.NewTree()
	testkit.Must(scan.Walk(d.t.Context(), scan.Config{Root: root, Rules: d.rules, Workers: 1}, full.Local, scan.Everything()))
	reader.Root = root
	testkit.Must(scan.Hash(d.t.Context(), reader, full.Local, scan.Known{Base: full.Base, Rehash: true}, nil))
	// Where a file is cut depends on its past, which the full scan does not have all of.
	for l := range trees.Local.All() {
		if twin := full.Local.Find(l.Path()); twin != nil && drive.IsList(l.Val.Hash) && twin.Val.Hash != l.Val.Hash {
			if file := testkit.Must(reader.Recut(d.t.Context(), twin, l.Val.Blocks())); file != nil {
				twin.Set(tree.Entry{File: file})
			}
		}
	}
	config.NewID = drive.NewID
	want := describe(full, reconcile.Reconcile(full, config))
	if diff := cmp.Diff(want, describe(trees, changes)); diff != "" {
		d.t.Fatalf("the partial plan is not the full one (-full +partial):\n%s", diff)
	}
}

// description leaves out only made-up ids, and when files were read.
type description struct {
	Moves, Forget, Failures []string
	Views                   []drive.PlanView
	Local, Base, Remote     []string
}

func describe(trees tree.Trees, changes reconcile.Changes) description {
	d := description{Forget: changes.Forget}
	for _, m := range changes.Moves {
		d.Moves = append(d.Moves, fmt.Sprintln(m.Kind, m.ItemID, m.From, m.To, m.DiskFrom, m.DiskTo))
	}
	for _, f := range changes.Failures {
		d.Failures = append(d.Failures, f.Path)
	}
	for _, v := range changes.Views {
		d.Views = append(d.Views, v.Wire())
	}
	for l := range trees.Local.All() {
		if !l.Val.Skipped() {
			d.Local = append(d.Local, fmt.Sprintln(l.Spelled(), l.Val.Type(), l.Val.Hash, l.Val.Stat.Inode, l.Val.Stat.Executable()))
		}
	}
	for b := range trees.Base.All() {
		line := b.Path()
		if row := b.Val; tree.HasRow(b) {
			line = fmt.Sprintln(line, row.Type(), row.ItemID()[0] == '-', row.Remote.ETag, row.Remote.Hash, row.Local.Hash, row.Local.Stat, row.Local.ReadAt, row.Remote.Privacy)
		}
		d.Base = append(d.Base, line)
	}
	for r := range trees.Drive.Root.All() {
		line := r.Spelled()
		if r.Val.ETag != "" {
			line += string(testkit.Must(json.Marshal(r.Val)))
		}
		d.Remote = append(d.Remote, line)
	}
	slices.Sort(d.Local)
	slices.Sort(d.Base)
	slices.Sort(d.Remote)
	return d
}
