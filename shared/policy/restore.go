package policy

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"tidemark/internal/backoff"
	"tidemark/shared/database"
	"tidemark/shared/objects"
	"tidemark/shared/policy/internal/archive"
	"tidemark/shared/policy/internal/expr"
)

// Archive is one file of archived rows.
type Archive = archive.File

// RestoredTable counts one table's archived rows.
type RestoredTable = archive.RestoredTable

// ListArchives returns the archives in Tidemark's store, oldest first: those of some
// policies, or with none named those of all.
func ListArchives(ctx context.Context, store objects.Store, policies ...string) ([]Archive, error) {
	return archive.List(ctx, store, policies...)
}

// RestoreRequest says which archived rows to put back. Its zero value asks for all.
type RestoreRequest struct {
	// Policies narrows it to some of the file's.
	Policies []string
	// Since and Until bound the time at which the rows were archived.
	Since, Until time.Time
	// Where is a condition on the rows of a policy's own table. Their children come with them.
	Where string
	// AnyDatabase also takes what was archived from a database at another path or URL.
	AnyDatabase bool
	DryRun      bool
}

// Restored is what a restore did, or would do.
type Restored struct {
	DryRun bool                    `json:"dry_run"`
	Tables []archive.RestoredTable `json:"tables"`
	// OtherDatabases counts the archives that were passed over as another database's.
	OtherDatabases int `json:"archives_of_other_databases"`
	// Errors has the batches that could not be restored. Each is restored whole or not at all.
	Errors []string `json:"errors"`
}

// Restore puts archived rows back. It changes no row that is there, so it can be repeated.
func (f *File) Restore(ctx context.Context, config Config, request RestoreRequest) (result Restored, err error) {
	result = Restored{DryRun: request.DryRun, Tables: []archive.RestoredTable{}, Errors: []string{}}
	if request.Where != "" {
		if request.Where, err = expr.Check(request.Where); err != nil {
			return result, fmt.Errorf("the condition %w", err)
		}
	}
	db, plans, err := f.connect(ctx, config)
	if err != nil {
		return result, err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	batches, err := f.findBatches(ctx, config, request, &result)
	if err == nil {
		batches, err = f.narrow(plans, batches, request.Policies)
	}
	if err != nil {
		return result, err
	}
	shapeOf := func(files []archive.File) archive.Shape {
		return plans[slices.Index(f.Names(), files[0].Policy)].shape()
	}
	r := archive.NewRestorer(archive.Options{DB: db, Store: config.Archives, Where: request.Where, DryRun: request.DryRun})
	for _, files := range batches {
		// A fault of one batch is reported when its turn comes.
		if err := r.NoteParents(ctx, shapeOf(files), files); stopsRestore(ctx, err) {
			return result, err
		}
	}
	// A row goes before what it refers to, and its later version counts, so the newest comes first.
	for _, files := range slices.Backward(batches) {
		start := time.Now()
		err := r.Restore(ctx, shapeOf(files), files)
		result.Tables = append(result.Tables[:0], r.Tables...)
		if err == nil && !request.DryRun {
			err = backoff.Sleep(ctx, gapAfter(time.Since(start)))
		}
		switch {
		case err == nil:
		case stopsRestore(ctx, err):
			return result, err
		default:
			result.Errors = append(result.Errors, fmt.Sprintf("%s, batch %s: %v", files[0].Policy, files[0].Batch, err))
		}
	}
	return result, nil
}

// stopsRestore reports whether the other batches would fail too.
func stopsRestore(ctx context.Context, err error) bool {
	return err != nil && (ctx.Err() != nil || errors.Is(err, archive.ErrCondition) || errors.Is(err, database.ErrUnavailable))
}

// narrow returns the batches of some policies, or with none named all.
func (f *File) narrow(plans []*plan, batches [][]archive.File, names []string) (chosen [][]archive.File, err error) {
	for _, name := range names {
		if !slices.Contains(f.Names(), name) {
			return nil, fmt.Errorf("%s has no policy %.100q; its policies are %s", f.path, name, strings.Join(f.Names(), ", "))
		}
	}
	for _, files := range batches {
		for _, batch := range reassign(plans, plans[slices.Index(f.Names(), files[0].Policy)], files) {
			if len(names) == 0 || slices.Contains(names, batch[0].Policy) || slices.Contains(names, files[0].Policy) {
				chosen = append(chosen, batch)
			}
		}
	}
	return chosen, nil
}

// reassign splits a batch that its policy archived only for the sake of others, whose tables its
// cascade reached. Each file becomes a batch of its table's policy, children before parents.
func reassign(plans []*plan, by *plan, files []archive.File) (batches [][]archive.File) {
	place := func(a archive.File) int {
		return slices.IndexFunc(by.parts, func(p *part) bool { return p.table == by.schema.Table(a.Table) })
	}
	if slices.ContainsFunc(files, func(a archive.File) bool { return place(a) == 0 }) {
		return [][]archive.File{files}
	}
	slices.SortFunc(files, func(a, b archive.File) int { return place(b) - place(a) })
	for _, a := range files {
		if i := slices.IndexFunc(plans, func(pl *plan) bool { return pl.archive && pl.root().table == by.schema.Table(a.Table) }); i >= 0 {
			a.Policy = plans[i].name.text
		}
		batches = append(batches, []archive.File{a})
	}
	return batches
}

// findBatches returns the files of each batch of the request's time and database, oldest first.
func (f *File) findBatches(ctx context.Context, config Config, request RestoreRequest, result *Restored) (batches [][]archive.File, err error) {
	archives, err := archive.List(ctx, config.Archives, f.Names()...)
	for _, a := range archives {
		switch last := len(batches) - 1; {
		case a.At.Before(request.Since) || !request.Until.IsZero() && a.At.After(request.Until):
		case a.Source != "" && a.Source != f.source() && !request.AnyDatabase:
			result.OtherDatabases++
		case last >= 0 && batches[last][0].Batch == a.Batch:
			batches[last] = append(batches[last], a)
		default:
			batches = append(batches, []archive.File{a})
		}
	}
	return batches, err
}

func (pl *plan) shape() archive.Shape {
	of := archive.Shape{Schema: pl.schema, Time: pl.time}
	for _, p := range pl.parts {
		of.Tables = append(of.Tables, p.table)
	}
	for _, n := range pl.nodes[1:] {
		of.Links = append(of.Links, n.via)
	}
	return of
}
