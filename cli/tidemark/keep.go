package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"tidemark/internal/settings"
	"tidemark/shared/api"
	"tidemark/shared/cleanup"
)

func newKeepCommand(e *env) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "keep [NAME=DURATION]...",
		Short: "Show or set how long things are kept",
		Long: `List the retention periods, or store some in the database, where every cleanup
finds them. Durations read as 90s, 12h, 30d or forever, and NAME=default removes a
stored period. After a period is shortened, the next cleanup deletes what is older.
With a server, setting needs an admin token and applies to every owner.`,
		Example: `  tidemark keep
  tidemark keep versions=365d sessions=forever
  tidemark keep versions=default`,
		// A period that was shortened by mistake can be put back before anything goes.
		Annotations: map[string]string{noAutoCleanup: "yes"},
		RunE:        func(cmd *cobra.Command, args []string) error { return runKeep(cmd.Context(), e, args, asJSON) },
	}
	addJSONFlag(cmd, &asJSON)
	return cmd
}

func runKeep(ctx context.Context, e *env, args []string, asJSON bool) error {
	change, err := parsePeriodChange(args)
	if err != nil {
		return err
	}
	e.warnsOfPeriods = true
	c, err := e.client(ctx)
	if err != nil {
		return err
	}
	var periods []cleanup.Period
	if len(args) == 0 {
		periods, err = c.CleanupPeriods(ctx)
	} else {
		periods, err = c.ChangeCleanupPeriods(ctx, change)
	}
	if api.HasCode(err, api.CodeNotFound) {
		return fmt.Errorf("the server is too old to store periods; upgrade it, or set %s there", settings.Keep)
	} else if err != nil {
		return err
	}
	e.warnOfIgnoredSettings(periods)
	if e.opened == nil {
		wanted, err := e.keepSetting()
		if err != nil {
			return err
		}
		e.warnOfShorterOnServer(wanted, periods)
	}
	if asJSON {
		return e.printJSON(periods)
	}
	return printPeriods(e, periods)
}

func parsePeriodChange(args []string) (cleanup.PeriodChange, error) {
	var change cleanup.PeriodChange
	if len(args) == 0 {
		return change, nil
	}
	var durations []string
	for arg := range strings.SplitSeq(strings.Join(args, ","), ",") {
		switch name, value, _ := strings.Cut(arg, "="); {
		case strings.TrimSpace(arg) == "":
			return change, usagef("an argument is empty; write NAME=DURATION, as in versions=365d")
		case strings.EqualFold(strings.TrimSpace(value), "default"):
			change.Reset = append(change.Reset, strings.TrimSpace(name))
		default:
			durations = append(durations, arg)
		}
	}
	var err error
	if change.Keep, err = cleanup.ParseKeep(durations...); err != nil {
		return change, usageError{err}
	}
	return change, nil
}

func printPeriods(e *env, periods []cleanup.Period) error {
	rows := make([][]string, len(periods))
	for i, p := range periods {
		usual := "-"
		if p.Default != nil {
			usual = p.Default.String()
		}
		rows[i] = []string{p.Name, p.Keep.String(), string(p.Source), usual, cmp.Or(p.Job, "-")}
	}
	return e.printTable([]string{"PERIOD", "KEEP", "FROM", "DEFAULT", "JOB"}, rows)
}
