package main

import (
	"context"
	"slices"

	"tidemark/internal/settings"
	"tidemark/shared/cleanup"
	"tidemark/shared/policy"
)

// usePolicies makes a request run a file's policies, in this process: a server
// could not see the file. Every mistake in it is reported before any job starts.
func usePolicies(ctx context.Context, e *env, path string, request *cleanup.Request) error {
	path, err := settings.Path(path)
	if err != nil {
		return err
	}
	file, err := policy.Load(path)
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
