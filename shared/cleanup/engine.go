package cleanup

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"time"

	"tidemark/internal/human"
	"tidemark/shared/api"
	"tidemark/shared/database"
	"tidemark/shared/objects"
)

// MaxBatchSize keeps a batch within libSQL's five seconds.
const MaxBatchSize = 50_000

// Config sets up an [Engine].
type Config struct {
	DB      database.DB
	Objects objects.Store
	Jobs    []Job
	// Reload, if set, returns the jobs as they are now. It replaces Jobs at the start of
	// each cleanup, and may be called from any goroutine.
	Reload func() []Job
	// Keep has this process's settings. They replace default periods, and lengthen
	// stored ones.
	Keep Keep
	// Now is the clock. Nil means [time.Now].
	Now func() time.Time
	// Logger gets one line per cleanup. Nil logs nothing.
	Logger *slog.Logger
	// AfterRun is told of each cleanup that left a record, and may be nil.
	AfterRun func(context.Context, *Engine, Result)
	// Owners is nil where there is only the one database.
	Owners *Owners
}

// Engine runs jobs and reports on them. All of its state is in the database.
type Engine struct {
	config Config
	// holder starts the name under which it holds the lease. See [Engine.As].
	holder string
	// ofOwner marks the engine of an owner's own database.
	ofOwner bool
}

// Request says what a cleanup should do. Its zero value runs every job now.
type Request struct {
	Jobs      []string   `json:"jobs,omitempty" doc:"Run only these jobs."`
	Keep      Keep       `json:"keep,omitempty" doc:"Retention periods for this run, such as {\"sessions\": \"90d\"}."`
	BatchSize int        `json:"batch_size,omitempty" doc:"Rows per batch. Each job has its own default."`
	DryRun    bool       `json:"dry_run,omitempty" doc:"Report what would go, and change nothing."`
	AsOf      *time.Time `json:"as_of,omitempty" doc:"Forecast for this time. Needs dry_run."`
	DueOnly   bool       `json:"due_only,omitempty" doc:"Skip the jobs that are not due."`
	RunName   string     `json:"run_name,omitempty" doc:"Clean only the runs of this name. Needs jobs to be [\"runs\"]."`
	// SpareSession lets a shell that triggers a cleanup keep its own history.
	SpareSession string `json:"spare_session,omitempty" doc:"A directory-history session to keep, however old."`
	Continue     string `json:"continue,omitempty" doc:"The id of the answer that said more is left. Its record is added to."`
}

// New checks the jobs and the retention settings. It sends nothing.
func New(config Config) (*Engine, error) {
	if config.Now == nil {
		config.Now = time.Now
	}
	if config.Logger == nil {
		config.Logger = slog.New(slog.DiscardHandler)
	}
	config.Jobs = append(slices.Clip(config.Jobs), housekeepingJob())
	e := &Engine{config: config}
	for _, names := range [][]string{e.jobNames(), e.retentionNames()} {
		for i, name := range names {
			if slices.Contains(names[:i], name) {
				return nil, fmt.Errorf("the name %q is used twice in cleanup; give the policy another", name)
			}
		}
	}
	if err := checkNames("retention period", slices.Sorted(maps.Keys(config.Keep)), e.retentionNames()); err != nil {
		return nil, err
	}
	return e, nil
}

// current returns an engine whose jobs are up to date, and stay as they are.
func (e *Engine) current() *Engine {
	if e.config.Reload == nil {
		return e
	}
	config := e.config
	config.Jobs, config.Reload = append(slices.Clip(config.Reload()), housekeepingJob()), nil
	return &Engine{config: config, holder: e.holder}
}

func (e *Engine) jobNames() []string {
	names := make([]string, len(e.config.Jobs))
	for i, job := range e.config.Jobs {
		names[i] = job.Name
	}
	return names
}

func (e *Engine) retentionNames() []string {
	var names []string
	for _, job := range e.config.Jobs {
		for _, r := range job.Retention {
			names = append(names, r.Name)
		}
	}
	return names
}

func checkNames(kind string, given, valid []string) error {
	for _, name := range given {
		if !slices.Contains(valid, name) {
			name = fmt.Sprintf("%.100s", name)
			return fmt.Errorf("there is no %s %q; did you mean %q? The names are %s", kind, name, human.Nearest(name, valid), strings.Join(valid, ", "))
		}
	}
	return nil
}

func (e *Engine) checkKeep(keep Keep) error {
	if err := checkNames("retention period", slices.Sorted(maps.Keys(keep)), e.retentionNames()); err != nil {
		return api.Invalid("body.keep", "%v", err)
	}
	for name, period := range keep {
		if period < 0 {
			return api.Invalid("body.keep", "%s is negative", name)
		}
	}
	return nil
}

func (e *Engine) check(request Request) error {
	if err := checkNames("job", request.Jobs, e.jobNames()); err != nil {
		return api.Invalid("body.jobs", "%v", err)
	}
	if err := e.checkKeep(request.Keep); err != nil {
		return err
	}
	switch {
	case request.BatchSize < 0 || request.BatchSize > MaxBatchSize:
		return api.Invalid("body.batch_size", "use 1 to %d", MaxBatchSize)
	case request.AsOf != nil && !request.DryRun:
		return api.Invalid("body.as_of", "a forecast works only in a dry run")
	case request.AsOf != nil && (request.AsOf.Year() < 1970 || request.AsOf.Year() > 2200):
		return api.Invalid("body.as_of", "use a year from 1970 to 2200")
	case request.RunName != "" && !slices.Equal(request.Jobs, []string{"runs"}):
		return api.Invalid("body.run_name", "it narrows only the runs job, so select that job alone")
	}
	return nil
}

// Run cleans up. It stops in good time before ctx's deadline, and the result
// then says that more is left. A job's failure is in the result and does not
// stop the others; an error means that the cleanup itself could not go on, as
// with the problem [CodeLocked].
func (e *Engine) Run(ctx context.Context, request Request) (Result, error) {
	e, visits, err := e.current().scoped(ctx)
	if err == nil {
		err = e.check(request)
	}
	if err != nil {
		return Result{}, err
	}
	r := e.newRun(ctx, request)
	r.visits = visits
	if request.DryRun {
		return r.preview(ctx)
	}
	result, err := r.execute(ctx)
	if err != nil || result.ID == "" {
		return result, err
	}
	level := slog.LevelInfo
	if e.ofOwner {
		level = slog.LevelDebug
	}
	if len(result.Errors) > 0 {
		level = slog.LevelError
	}
	e.config.Logger.Log(ctx, level, "cleanup", "id", result.ID, "more", result.More, "bytes", result.StorageReclaimedBytes, "errors", result.Errors)
	if e.config.AfterRun != nil {
		e.config.AfterRun(ctx, e, result)
	}
	return result, nil
}
