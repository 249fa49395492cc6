package main

import (
	"cmp"
	"context"
	"errors"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"tidemark/internal/human"
	"tidemark/shared/policy"
)

type policyRestoreOptions struct {
	request      policy.RestoreRequest
	since, until string
	asJSON       bool
}

func newPolicyRestoreCommand(e *env) *cobra.Command {
	var opts policyRestoreOptions
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Put archived rows back in the database of a policy file",
		Long: `Put archived rows back, with their children. No row that is there is changed, so
the command can be repeated. The rows are as old as they were: change the policy
first, or its next run takes them again.`,
		Example: `  tidemark policy restore retention.toml --since 2h --dry-run
  tidemark policy restore retention.toml --policy audit-events --where "user_id = 7"`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := refuseEmpty(cmd, "policy", "since", "until", "where"); err != nil {
				return err
			}
			return runPolicyRestore(cmd.Context(), e, args[0], opts)
		},
	}
	flags := cmd.Flags()
	flags.StringSliceVar(&opts.request.Policies, "policy", nil, "restore only what the policy of this `NAME` archived (repeats)")
	flags.StringVar(&opts.since, "since", "", "only what was archived from this `TIME` on, or within an age such as 2h")
	flags.StringVar(&opts.until, "until", "", "only what was archived up to this `TIME`, or age")
	flags.StringVar(&opts.request.Where, "where", "", "only the rows of the policy's table that meet this `SQL` condition")
	flags.BoolVar(&opts.request.AnyDatabase, "any-database", false, "also what was archived from a database at another path or URL")
	flags.BoolVar(&opts.request.DryRun, "dry-run", false, "count the rows, and change nothing")
	addJSONFlag(cmd, &opts.asJSON)
	return cmd
}

func runPolicyRestore(ctx context.Context, e *env, path string, opts policyRestoreOptions) (err error) {
	request := opts.request
	if request.Since, err = timeOrAge(opts.since); err != nil {
		return usagef("--since: %w", err)
	}
	if request.Until, err = timeOrAge(opts.until); err != nil {
		return usagef("--until: %w", err)
	}
	file, err := loadPolicies(path)
	if err != nil {
		return err
	}
	b, err := e.backend(ctx)
	if err != nil {
		return err
	}
	result, err := file.Restore(ctx, b.PolicyConfig(), request)
	if err != nil && len(result.Tables) == 0 {
		return err
	}
	if opts.asJSON {
		err = errors.Join(err, e.printJSON(result))
	} else {
		err = errors.Join(err, printRestoredRows(e, result))
	}
	return cmp.Or(err, judgeRestoredRows(e, result))
}

func printRestoredRows(e *env, result policy.Restored) error {
	if len(result.Tables) == 0 {
		return nil
	}
	rows := make([][]string, len(result.Tables))
	for i, t := range result.Tables {
		rows[i] = []string{t.Table, strconv.Itoa(t.Restored), strconv.Itoa(t.Present), strconv.Itoa(t.Clashing)}
	}
	err := e.printTable([]string{"TABLE", "RESTORED", "ALREADY THERE", "LEFT OUT"}, rows)
	if result.DryRun {
		e.printf("Dry run. Nothing was changed.")
	}
	return err
}

// judgeRestoredRows tells of all that was not restored, and returns the command's error.
func judgeRestoredRows(e *env, result policy.Restored) (err error) {
	if result.OtherDatabases > 0 {
		e.warnf("passed over %d %s from a database at another path or URL; if this one has moved, add --any-database",
			result.OtherDatabases, human.Plural(result.OtherDatabases, "archive"))
	}
	restored, found := 0, 0
	for _, t := range result.Tables {
		restored, found = restored+t.Restored, found+t.Restored+t.Present+t.Clashing
		if t.Clashing > 0 {
			e.notef("tidemark: left out %d %s of %s whose key, or whose parent's, another row has now (%s); restore into a copy of the database without those rows",
				t.Clashing, human.Plural(t.Clashing, "row"), human.Escape(t.Table), human.Escape(strings.Join(t.ClashingKeys, "; ")))
			err = exitStatus(exitFailed)
		}
	}
	for _, message := range result.Errors {
		e.notef("tidemark: not restored: %s", human.EscapeLines(message))
		err = exitStatus(exitFailed)
	}
	if restored > 0 && !result.DryRun {
		e.notef("The rows are as old as they were. Change the policy, or its next run takes them again.")
	}
	if found == 0 && err == nil {
		return errors.New("no archived row matches; `tidemark policy archives` lists what there is")
	}
	return err
}
