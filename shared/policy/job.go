package policy

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"

	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/database/libsql"
	"tidemark/shared/objects"
)

// Config says how policies reach the stores. Nothing is opened before a run.
type Config struct {
	// Getenv reads the variable that holds the database's token.
	Getenv func(string) string
	// OpenFile opens a SQLite file that exists. It is nil where there are no files.
	OpenFile func(path string) (database.DB, error)
	// OpenBucket opens the whole of a bucket that a policy names.
	OpenBucket func(ctx context.Context, name string) (objects.Store, error)
	// Archives is Tidemark's own store.
	Archives objects.Store
}

// Jobs returns a job for each policy. Each of them checks the whole file before
// it starts, so one wrong policy stops them all.
func (f *File) Jobs(config Config) []cleanup.Job {
	jobs := make([]cleanup.Job, len(f.policies))
	for i, policy := range f.policies {
		j := job{file: f, config: config, index: i}
		jobs[i] = cleanup.Job{
			Name: policy.name.text, Retention: []cleanup.Retention{policy.retention()},
			// On the clock's own marks, so that a late start does not miss a firing.
			Next:   func(last time.Time) time.Time { return last.Truncate(policy.every).Add(policy.every) },
			Target: j.target, Run: j.run, Preview: j.preview, Backlog: j.backlog,
		}
	}
	return jobs
}

// BrokenJob stands in for the jobs of a file that could not be loaded. It fails
// with the cause, so the mistake shows in every cleanup and stops nothing else. It
// also owns the periods in keep that are not built in, as they may be the file's.
func BrokenJob(cause error, keep cleanup.Keep) cleanup.Job {
	broken := cleanup.Job{
		Name: brokenJob, Next: cleanup.Every(0),
		Target: func(context.Context) (*cleanup.Target, error) { return nil, cause },
	}
	for name, period := range keep {
		if !slices.Contains(builtinRetentions, name) {
			broken.Retention = append(broken.Retention, cleanup.Retention{Name: name, Default: period})
		}
	}
	return broken
}

func (p *policy) retention() cleanup.Retention {
	return cleanup.Retention{Name: KeepName(p.name.text), Default: p.keep}
}

// Check compares every policy with the live schema, and changes nothing.
func (f *File) Check(ctx context.Context, config Config) error {
	db, _, err := f.connect(ctx, config)
	if err != nil {
		return err
	}
	return db.Close()
}

// connect opens the database, and returns it only if every policy fits it.
func (f *File) connect(ctx context.Context, config Config) (database.DB, []*plan, error) {
	db, err := f.open(config)
	if err != nil {
		return nil, nil, err
	}
	plans, err := f.inspect(ctx, db)
	if err == nil {
		return db, plans, nil
	}
	if !f.local && config.Getenv(f.tokenEnv.text) == "" && strings.Contains(err.Error(), "refused its token") {
		err = fmt.Errorf("%s:%d: the database asks for a token, and %s is not set", f.path, f.database.line, f.tokenEnv.text)
	}
	return nil, nil, errors.Join(err, db.Close())
}

func (f *File) open(config Config) (db database.DB, err error) {
	switch {
	case !f.local:
		db, err = libsql.Open(libsql.Config{URL: f.database.text, Token: config.Getenv(f.tokenEnv.text)})
	case config.OpenFile == nil:
		err = errors.New("a deployed function cannot reach a database file; name a libsql:// URL")
	default:
		if db, err = config.OpenFile(f.database.text); errors.Is(err, fs.ErrNotExist) {
			err = fmt.Errorf("there is no database at %s; a relative path starts from the policy file's folder", f.database.text)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("%s:%d: %w", f.path, f.database.line, err)
	}
	return db, nil
}

// job is one policy of a file. It keeps nothing between calls: a dry run can
// overlap a real one, and the schema can change between any two.
type job struct {
	file   *File
	config Config
	index  int
}

func (j job) target(ctx context.Context) (*cleanup.Target, error) {
	db, plans, err := j.file.connect(ctx, j.config)
	if err != nil {
		return nil, err
	}
	store := buckets{scopes: j.file.Scopes(), stores: map[string]objects.Store{}}
	for _, scope := range store.scopes {
		if err == nil && store.stores[scope.Bucket] == nil {
			store.stores[scope.Bucket], err = j.config.OpenBucket(ctx, scope.Bucket)
		}
	}
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return &cleanup.Target{
		DB: db, Objects: store, Close: db.Close,
		StillNamed: func(keys database.Statement) database.Statement {
			return stillNamed(objectColumns(plans), keys, &aliases{}, func(ref) string { return never })
		},
	}, nil
}

// selectionOf returns nil for a policy under which nothing can have expired.
func selectionOf(p *cleanup.Pass, pl *plan, names *aliases) *selection {
	cutoff := p.Cutoff(pl.retention()).Truncate(time.Millisecond)
	if !cutoff.After(earliest()) {
		return nil
	}
	return &selection{plan: pl, cutoff: cutoff, names: names, forecast: p.Request().DryRun}
}

// start reads the schema as it is now. The walker has no selection if there is
// nothing to do.
func (j job) start(ctx context.Context, p *cleanup.Pass) (walker, []*plan, error) {
	plans, err := j.file.inspect(ctx, p)
	if err != nil {
		return walker{}, nil, err
	}
	return walker{selection: selectionOf(p, plans[j.index], &aliases{}), db: p, now: p.Now()}, plans, nil
}

func (j job) run(ctx context.Context, p *cleanup.Pass) error {
	w, plans, err := j.start(ctx, p)
	if w.selection == nil {
		return err
	}
	w.advise(p, plans)
	r := &runner{walker: w, pass: p, store: j.config.Archives, pace: newPacer(p.BatchSize(cleanup.MaxBatchSize))}
	return r.run(ctx)
}

func (j job) preview(ctx context.Context, p *cleanup.Pass) error {
	w, plans, err := j.start(ctx, p)
	if w.selection == nil {
		return err
	}
	w.advise(p, plans)
	before, err := p.JobsBefore(ctx)
	if err != nil {
		return err
	}
	for _, name := range before {
		if i := slices.Index(j.file.Names(), name); i >= 0 {
			if earlier := selectionOf(p, plans[i], w.names); earlier != nil {
				w.earlier = append(w.earlier, earlier)
			}
		}
	}
	v := &previewer{walker: w, pass: p, known: objectColumns(plans), seen: map[[16]byte]struct{}{}}
	return v.preview(ctx)
}

// backlog settles for the rows that it has counted when its time is nearly up.
func (j job) backlog(ctx context.Context, p *cleanup.Pass) (int64, error) {
	w, _, err := j.start(ctx, p)
	if w.selection == nil {
		return 0, err
	}
	counting, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	var rows int64
	_, err = w.each(counting, cleanup.MaxBatchSize, func(_ window, doomed int64) error {
		rows += doomed
		return nil
	})
	if rows > 0 && counting.Err() != nil {
		err = nil
	}
	return rows, err
}

func (pl *plan) advise(p *cleanup.Pass, all []*plan) {
	for _, line := range pl.advice(all) {
		p.Warnf("%s", line)
	}
}
