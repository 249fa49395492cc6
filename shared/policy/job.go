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
	"tidemark/shared/policy/internal/schema"
	"tidemark/shared/policy/internal/timefmt"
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
	// Now is the clock for what happens outside a cleanup. Nil means [time.Now].
	Now func() time.Time
}

func (c Config) now() time.Time {
	if c.Now == nil {
		return time.Now()
	}
	return c.Now()
}

// endpoints returns the addresses under which the settings know the object store.
func (c Config) endpoints() []string {
	if c.Getenv == nil {
		return nil
	}
	return []string{c.Getenv("AWS_ENDPOINT_URL_S3"), c.Getenv("AWS_ENDPOINT_URL"), c.Getenv("TIDEMARK_S3_PUBLIC_ENDPOINT")}
}

// Jobs returns a job for each policy. Each of them checks the whole file before
// it starts, so one wrong policy stops them all.
func (f *File) Jobs(config Config) []cleanup.Job {
	jobs := make([]cleanup.Job, len(f.policies))
	for i, policy := range f.policies {
		j := job{file: f, config: config, index: i}
		jobs[i] = cleanup.Job{
			Name: policy.name.text, Scope: digest(f.database.text, f.fullPath), Retention: []cleanup.Retention{policy.retention()},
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
	r := cleanup.Retention{Name: KeepName(p.name.text), Default: p.keep.roughly()}
	if p.keep.line == 0 && p.maxRows > 0 {
		r.Default = cleanup.Forever
	}
	return r
}

// connect opens the database, and returns it only if every policy fits it.
func (f *File) connect(ctx context.Context, config Config) (database.DB, []*plan, error) {
	db, err := f.open(config)
	if err != nil {
		return nil, nil, err
	}
	plans, err := f.inspect(ctx, db, config.endpoints())
	if err == nil {
		return db, plans, nil
	}
	if !f.local && config.Getenv(f.tokenEnv.text) == "" && strings.Contains(err.Error(), "refused its token") {
		err = errorAt(f.path, f.database.line, fmt.Errorf("the database asks for a token, and %s is not set", f.tokenEnv.text))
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
			err = fmt.Errorf("there is no database at %s; in a policy file, a relative path starts from the file's folder", f.database.text)
		}
	}
	if err != nil {
		return nil, errorAt(f.path, f.database.line, err)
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
	store, err := openBuckets(ctx, j.config, j.file.Scopes())
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	columns := objectColumns(plans...)
	return &cleanup.Target{
		DB: db, Objects: store, Close: db.Close,
		StillNamed: func(keys database.Statement) database.Statement {
			return stillNamed(columns, keys, &schema.Aliases{}, noneReleased)
		},
		AlsoNamed: func(ctx context.Context, p *cleanup.Pass, keys []string) ([]string, error) {
			return alsoNamed(ctx, p, plans[0].schema, columns, keys, &schema.Aliases{}, noneReleased)
		},
	}, nil
}

// selectionOf returns nil for a policy under which nothing can have expired.
func selectionOf(p *cleanup.Pass, pl *plan, names *schema.Aliases) *selection {
	s := &selection{plan: pl, kept: pl.keep, names: names, forecast: p.Request().DryRun}
	replaced := p.IsSet(pl.retention())
	if replaced {
		s.kept = period{rest: p.Period(pl.retention())}
	}
	if s.kept.isForever() {
		return nil
	}
	if replaced || pl.keep.line != 0 {
		s.cutoff = s.kept.before(p.Now()).Truncate(time.Millisecond)
	}
	if !s.cutoff.IsZero() && !s.cutoff.After(timefmt.Earliest()) && pl.maxRows == 0 {
		return nil
	}
	return s
}

// start reads the schema as it is now. The walker has no selection if there is
// nothing to do.
func (j job) start(ctx context.Context, p *cleanup.Pass) (walker, []*plan, error) {
	plans, err := j.file.inspect(ctx, p, j.config.endpoints())
	if err != nil {
		return walker{}, nil, err
	}
	pl := plans[j.index]
	names := &schema.Aliases{}
	w := walker{selection: selectionOf(p, pl, names), db: names.Reader(p), now: p.Now()}
	if w.selection != nil && !w.cutoff.IsZero() && !pl.hasTime() {
		return walker{}, nil, fmt.Errorf("it has no time_column, so %s can only be set to forever", pl.retention().Name)
	}
	w.buckets, _ = p.Target().Objects.(buckets)
	if !j.file.local {
		w.archiveLimit = serverArchiveLimit
	}
	if pl.ranked() {
		w.ranks = &ranking{}
	}
	return w, plans, nil
}

// begin is start, and then all that is checked before a row goes.
func (j job) begin(ctx context.Context, p *cleanup.Pass) (walker, []*plan, error) {
	w, plans, err := j.start(ctx, p)
	if err == nil {
		err = j.readdress(ctx, p, plans[j.index])
	}
	if err != nil || w.selection == nil {
		return walker{}, nil, err
	}
	v := &vetting{problems: problems{path: j.file.path}, db: p, buckets: w.buckets, now: p.Started(), outageFails: p.Request().DryRun}
	if err := v.vet(ctx, w.plan); err != nil {
		return walker{}, nil, err
	}
	if w.kept.maybeMonths {
		v.warnings = append(v.warnings, w.monthsWarning())
	}
	for _, line := range slices.Concat(v.warnings, w.advice(plans)) {
		p.Warnf("%s", line)
	}
	return w, plans, v.err()
}

func (j job) run(ctx context.Context, p *cleanup.Pass) error {
	w, plans, err := j.begin(ctx, p)
	if err != nil || w.selection == nil {
		return err
	}
	before := w.survey(ctx, p, plans)
	r := &runner{
		walker: w, pass: p, store: j.config.Archives, source: j.file.source(), done: make([]int64, len(w.parts)),
		pace: newPacer(p.BatchSize(cleanup.MaxBatchSize)),
	}
	if slices.ContainsFunc(w.groups, func(c schema.Column) bool { return w.root().table.Indexed(c, false) }) {
		r.pace.target = scatteredTarget
	}
	err = r.run(ctx)
	report := w.conclude(ctx, p, before, r.done)
	if err == nil {
		err = r.shrink(ctx, &report, j.file.local)
	}
	p.Report(report)
	return err
}

func (j job) preview(ctx context.Context, p *cleanup.Pass) error {
	w, plans, err := j.begin(ctx, p)
	if err != nil || w.selection == nil {
		return err
	}
	jobs, err := p.JobsBefore(ctx)
	if err != nil {
		return err
	}
	for _, name := range jobs {
		if i := slices.Index(j.file.Names(), name); i >= 0 {
			if earlier := selectionOf(p, plans[i], w.names); earlier != nil {
				w.earlier = append(w.earlier, earlier)
			}
		}
	}
	before := w.survey(ctx, p, plans)
	v := &previewer{
		walker: w, pass: p, known: objectColumns(plans...), done: make([]int64, len(w.parts)),
		seen: map[[16]byte]struct{}{}, released: map[string]int64{},
	}
	if err := v.preview(ctx); err != nil {
		return err
	}
	w.warnOfTriggers(p)
	p.Report(w.conclude(ctx, p, before, v.done))
	return nil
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
	_, err = w.each(counting, newPacer(cleanup.MaxBatchSize), func(_ window, doomed int64) error {
		rows += doomed
		return nil
	})
	if rows > 0 && counting.Err() != nil {
		err = nil
	}
	return rows, err
}
