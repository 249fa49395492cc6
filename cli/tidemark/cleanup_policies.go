package main

import (
	"context"
	"slices"

	"tidemark/internal/human"
	"tidemark/internal/settings"
	"tidemark/shared/cleanup"
	"tidemark/shared/policy"
)

// usePolicies makes a request run a file's policies, in this process: a server
// could not see the file. Every mistake in it is reported before any job starts.
func usePolicies(ctx context.Context, e *env, path string, request *cleanup.Request) error {
	file, err := loadPolicies(path)
	if err != nil {
		return err
	}
	if len(request.Jobs) == 0 {
		request.Jobs = file.Names()
	}
	if err := checkKeepNames(file, *request); err != nil {
		return err
	}
	e.override(settings.URL, "")
	e.override("TIDEMARK_POLICIES", path)
	b, err := e.backend(ctx)
	if err != nil {
		return err
	}
	return b.CheckPolicies(ctx, file)
}

func loadPolicies(path string) (*policy.File, error) {
	path, err := settings.Path(path)
	if err != nil {
		return nil, err
	}
	return policy.Load(path)
}

// checkKeepNames refuses a --keep that looks meant for a policy but sets the
// built-in period of the same name, which would leave the policy's own in force.
func checkKeepNames(file *policy.File, request cleanup.Request) error {
	for _, name := range file.Names() {
		period, given := request.Keep[name]
		_, settled := request.Keep[policy.KeepName(name)]
		if given && !settled && slices.Contains(request.Jobs, name) {
			return usagef("--keep %s sets one of Tidemark's own periods; for the policy of that name, write --keep %s=%s", name, policy.KeepName(name), period)
		}
	}
	return nil
}

// printReports says, for each policy, which rows it takes and how many of how many.
func printReports(e *env, result cleanup.Result) {
	verb := ""
	if result.DryRun {
		verb = "would be "
	}
	var deleted, shrunk, free int64
	for _, report := range result.Reports {
		e.printf("\n%s: %s", report.Job, human.Escape(report.Rule))
		for _, t := range report.Tables {
			switch name := human.Escape(t.Table); {
			case t.Action == cleanup.Unlinked:
				e.printf("  %s: references to those rows %scleared", name, verb)
			case t.Total == nil:
				e.printf("  %s: %s %s%s", name, human.Count(t.Rows, "row"), verb, t.Action)
			default:
				e.printf("  %s: %d of %s %s%s", name, t.Rows, human.Count(*t.Total, "row"), verb, t.Action)
			}
		}
		// The policies of one run have one database.
		deleted, shrunk, free = deleted+report.Tables[0].Rows, shrunk+report.ShrunkBytes, report.FreeBytes
	}
	if len(result.Reports) > 0 {
		e.printf("")
	}
	if shrunk > 0 {
		e.printf("The database has shrunk by %s.", human.Bytes(shrunk))
	}
	if deleted > 0 && free > 0 {
		e.printf("The database has %s of free space, which new rows will use. To shrink its file, run VACUUM on it while the application is stopped;\n"+
			"with \"PRAGMA auto_vacuum = INCREMENTAL; VACUUM;\" later runs shrink it by themselves.", human.Bytes(free))
	}
}
