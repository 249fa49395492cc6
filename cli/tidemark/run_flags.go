package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"tidemark/cli/internal/jobrun"
	"tidemark/internal/cronspec"
	"tidemark/shared/cleanup"
	"tidemark/shared/runs"
)

type runFlags struct {
	options                jobrun.Options
	timeout, expect, grace string
}

func (f *runFlags) addTo(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.timeout, "timeout", "", "end the command and its children after this `DURATION`, and exit with 124")
	flags.BoolVar(&f.options.NoOverlap, "no-overlap", false, "skip the run, and exit with 3, if one of this name is still going on this machine")
	flags.IntSliceVar(&f.options.OKExits, "ok-exit", nil, "count the exit code `N` as success (repeats)")
	flags.BoolVar(&f.options.Quiet, "quiet", false, "print the command's output only if it fails")
	flags.StringVar(&f.expect, "expect", "", "alert when a run fails, sticks, or misses this `SCHEDULE`: an interval or a cron expression")
	flags.StringVar(&f.grace, "grace", "5m", "with --expect, allow a run to be late by this `DURATION`")
}

// parse goes by whether a flag is given, so that an unset shell variable does not
// quietly turn it off.
func (f *runFlags) parse(cmd *cobra.Command, name string) (jobrun.Options, error) {
	options, given := f.options, cmd.Flags().Changed
	for _, code := range options.OKExits {
		if code < 0 || code > 255 {
			return options, usagef("--ok-exit is %d; an exit code is from 0 to 255", code)
		}
	}
	if given("timeout") {
		timeout, err := cleanup.ParseDuration(f.timeout)
		switch {
		case err != nil:
			return options, usagef("--timeout: %w", err)
		case timeout == 0:
			return options, usagef("--timeout is zero; give a duration such as 30m, or leave it out")
		case timeout != cleanup.Forever:
			options.Timeout = time.Duration(timeout)
		}
	}
	if !given("expect") {
		if given("grace") {
			return options, usagef("--grace needs --expect, which says when a run is due")
		}
		return options, nil
	}
	err := runs.CheckSchedule(f.expect)
	needsZone := errors.Is(err, cronspec.ErrNoZone)
	if err != nil && !needsZone {
		return options, usagef("--expect: %w", err)
	}
	grace, err := cleanup.ParseDuration(f.grace)
	if err != nil {
		return options, usagef("--grace: %w", err)
	} else if grace == cleanup.Forever {
		return options, usagef("--grace cannot be forever; to stop watching a job, use `tidemark runs forget`")
	}
	schedule := f.expect
	if needsZone {
		schedule, err = withLocalZone(schedule)
	}
	if err != nil {
		// The flags are right and the machine is at fault, which must not stop the job.
		options.Warning = fmt.Errorf("--expect was ignored: %w", err)
		return options, nil
	}
	options.Expect = &runs.ExpectRequest{Name: name, Schedule: schedule, Grace: &grace, Timeout: cleanup.Duration(options.Timeout)}
	return options, nil
}

// withLocalZone gives a cron expression this machine's zone, since it is this
// machine's cron that starts the job.
func withLocalZone(schedule string) (string, error) {
	zone, err := cronspec.LocalZone()
	if err != nil {
		return "", err
	}
	schedule = "CRON_TZ=" + zone + " " + schedule
	return schedule, runs.CheckSchedule(schedule)
}
