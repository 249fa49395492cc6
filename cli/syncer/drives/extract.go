package drives

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"tidemark/cli/syncer"
	"tidemark/cli/syncer/internal/apply"
	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/history"
	"tidemark/cli/syncer/internal/scan"
	"tidemark/cli/syncer/internal/transfer"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// Entry is something in a drive.
type Entry struct {
	Path string
	drive.Version
}

// cleanPath takes a path within a drive as a user writes it. The top is the empty path.
func cleanPath(path string) (string, error) {
	names := slices.DeleteFunc(strings.Split(tree.Key(path), "/"), func(name string) bool { return name == "" || name == "." })
	if slices.Contains(names, "..") {
		return "", fault.Usagef("%q is not a path within the drive: give one from its top, without ..", path)
	}
	return strings.Join(names, "/"), nil
}

func (d *Drive) find(ctx context.Context, path string, moment syncer.Moment, depth int) (string, history.Found, error) {
	path, err := cleanPath(path)
	if err != nil {
		return "", history.Found{}, err
	}
	found, err := history.Find(ctx, d.conn, history.Query{
		Dir: d.Name(), Path: path, Version: moment.Version, At: moment.At, Deleted: moment.Deleted, OrPresent: true, Depth: depth,
	})
	return path, found, err
}

// List returns what is at and below a path, or was at a moment, to a depth unless that is zero. For
// [syncer.Moment.Deleted] it returns only what has been deleted.
func (d *Drive) List(ctx context.Context, path string, moment syncer.Moment, depth int) ([]Entry, error) {
	path, found, err := d.find(ctx, path, moment, depth)
	if err != nil {
		return nil, err
	}
	if moment == (syncer.Moment{}) && !found.Val.ReplacedAt.IsZero() {
		return nil, fmt.Errorf("%s is no longer in the drive; add --deleted, or --at TIME", path)
	}
	entries := []Entry{}
	var walk func(path string, node *history.Past)
	walk = func(path string, node *history.Past) {
		if (node != found.Past || node.Val.Type != syncplan.Folder) && (!moment.Deleted || node.Val.Deleted) {
			entries = append(entries, Entry{Path: path, Version: node.Val})
		}
		for _, kid := range node.Sorted() {
			walk(tree.Join(path, kid.Name()), kid)
		}
	}
	walk(path, found.Past)
	for _, h := range found.Hidden {
		walk(h.Path, h.Past)
	}
	return entries, nil
}

// Extract writes into dir a file, or the content of a folder, as it is or was at a moment. It changes no drive and
// overwrites nothing, and can be repeated. The report counts the files as downloads, or with dryRun lists them.
func (d *Drive) Extract(ctx context.Context, path string, moment syncer.Moment, dir string, dryRun bool) (*syncer.Report, error) {
	report := &syncer.Report{Dir: dir, Drive: d.Name(), DryRun: dryRun, Encrypted: d.conn.Key != nil, Failures: []syncer.Problem{}}
	path, found, err := d.find(ctx, path, moment, 0)
	if err != nil {
		return report, err
	}
	if found.LeftOut > 0 {
		report.Skipped = []syncer.Problem{{Path: path, Reason: found.LeftOutWarning()}}
	}
	// The folders above may have been all that kept these files private.
	if !dryRun {
		if err := os.MkdirAll(dir, 0o700); err != nil {
			return report, err
		}
	}
	root, err := disk.Open(dir)
	if err == nil {
		defer root.Close()
	} else if !dryRun || !os.IsNotExist(err) {
		return report, err
	}
	config := d.applyConfig(root, driveOf(path, found.Past))
	plan, planned, err := apply.PlanExtract(ctx, config)
	var done apply.Outcome
	if err == nil && dryRun {
		for _, a := range plan.Actions {
			done.Add(a)
			report.Planned = append(report.Planned, syncer.Planned{Action: "restore", Path: a.Path})
		}
	} else if err == nil {
		done, err = apply.Extract(ctx, config, plan)
	}
	for _, f := range slices.Concat(found.Failures(), planned.Failures, done.Failures) {
		report.Failures = append(report.Failures, syncer.Problem{Path: f.Path, Reason: f.Reason()})
	}
	report.Downloaded, report.Folders = done.Downloaded, done.Folders
	_, report.BytesReceived = config.Link.Bytes()
	return report, err
}

// driveOf returns a drive that has the content of a past folder, or else a past file by the last name of path.
func driveOf(path string, past *history.Past) *tree.Drive {
	d := tree.NewDrive()
	var add func(parent *tree.Remote, folder *history.Past)
	add = func(parent *tree.Remote, folder *history.Past) {
		for kid := range folder.Kids() {
			add(d.Add(parent, kid.Name(), tree.ItemOf(&kid.Val.Item)), kid)
		}
	}
	if add(d.Root, past); past.Val.Type != syncplan.Folder {
		_, name := tree.Split(path)
		d.Add(d.Root, name, tree.ItemOf(&past.Val.Item))
	}
	return d
}

func (d *Drive) applyConfig(root *disk.Root, content *tree.Drive) apply.Config {
	const packSize = 16 << 20
	config := apply.Config{
		Trees: tree.Trees{Local: scan.NewTree(), Base: tree.NewBase(), Drive: content}, Root: root, Conn: d.conn, Now: time.Now, PackSize: packSize, Workers: d.conn.Workers,
		Link: transfer.New(transfer.Config{Client: d.conn.Client, Root: root, Key: d.conn.Key, Now: time.Now, Workers: d.conn.Workers, RetryPause: 200 * time.Millisecond}),
	}
	if report := d.owner.config.Progress; report != nil {
		config.Progress = func(phase string, done, total int64) { report(syncer.Progress{Phase: phase, Done: done, Total: total}) }
	}
	return config
}
