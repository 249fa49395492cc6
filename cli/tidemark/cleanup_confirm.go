package main

import (
	"context"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/term"

	"tidemark/internal/fsutil"
	"tidemark/shared/cleanup"
)

// newPolicies has, by name, the policies that have not run on this machine as they are
// now. The value is the file that will say that one has.
type newPolicies map[string]string

// findNewPolicies looks among those that a request would run in this process.
func findNewPolicies(ctx context.Context, e *env, request cleanup.Request) (newPolicies, error) {
	s, err := e.settings()
	if err != nil || e.opened == nil || request.DryRun || s.Get("TIDEMARK_POLICIES") == "" {
		return nil, err
	}
	file, err := loadPolicies(s.Get("TIDEMARK_POLICIES"))
	if err != nil {
		return nil, nil //nolint:nilerr // None will run, and the cleanup says why.
	}
	periods, err := e.opened.Cleanup.Periods(ctx)
	if err != nil {
		return nil, err
	}
	keep := cleanup.Keep{}
	for _, p := range periods {
		if p.Source != cleanup.FromDefault {
			keep[p.Name] = p.Keep
		}
	}
	maps.Copy(keep, request.Keep)
	found := newPolicies{}
	for name, fingerprint := range file.Fingerprints(keep) {
		mark := filepath.Join(s.DataDir, "policies-run", fingerprint)
		if _, err := os.Stat(mark); err != nil && (len(request.Jobs) == 0 || slices.Contains(request.Jobs, name)) {
			found[name] = mark
		}
	}
	return found, nil
}

// remember notes those that have run.
func (n newPolicies) remember(e *env, result cleanup.Result) {
	for _, job := range result.Jobs {
		if n[job.Name] == "" || job.State == cleanup.Failed {
			continue
		}
		if err := fsutil.WriteFile(n[job.Name], nil); err != nil {
			e.warnf("note that %s has run: %v", job.Name, err)
		}
	}
}

// hasTerminal reports whether a question would be seen, and could be answered.
func (e *env) hasTerminal() bool {
	in, inIsFile := e.stdin.(*os.File)
	out, outIsFile := e.stderr.(*os.File)
	return inIsFile && outIsFile && term.IsTerminal(int(in.Fd())) && term.IsTerminal(int(out.Fd()))
}

// confirm shows a dry run of the policies, and asks.
func (n newPolicies) confirm(ctx context.Context, e *env, run cleanupFunc, request cleanup.Request) error {
	names := slices.Sorted(maps.Keys(n))
	request.DryRun, request.Jobs = true, names
	forecast, err := run(ctx, request)
	if err != nil || len(forecast.Jobs) == 0 {
		return err
	}
	// Standard output is for the real run's result.
	aside := &env{stdout: e.stderr, stderr: e.stderr}
	if err := aside.finishCleanup(forecast, false); err != nil {
		return err
	}
	if e.confirm(ctx, "New or changed: "+strings.Join(names, ", ")+". Run as shown?") {
		return nil
	}
	return safetyError{errors.New("nothing was deleted; answer y, or add --yes, to run the policy")}
}
