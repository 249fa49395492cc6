package main

import (
	"context"
	"io"

	"github.com/spf13/cobra"

	"tidemark/internal/human"
	"tidemark/shared/policy"
	"tidemark/wiring/backend"
)

func newPolicyCommand(e *env) *cobra.Command {
	cmd := parent(&cobra.Command{
		Use:   "policy",
		Short: "Start a retention policy file, and get archived rows back",
		Long: `Retention policies expire rows in your own SQLite or libSQL database.
"tidemark cleanup --policies FILE" runs them. These commands open the stores
themselves, so run them where the policies run, with the same settings.`,
		Example: `  tidemark policy init app.db > retention.toml
  tidemark policy archives
  tidemark policy restore retention.toml --policy audit-events --where "user_id = 7"`,
	}, newPolicyInitCommand(e), newPolicyArchivesCommand(e), newPolicyRestoreCommand(e))
	for _, child := range cmd.Commands() {
		child.Annotations = map[string]string{noAutoCleanup: "yes"}
	}
	return cmd
}

func newPolicyInitCommand(e *env) *cobra.Command {
	return &cobra.Command{
		Use:   "init DATABASE",
		Short: "Print a policy file for a database, which deletes nothing until you edit it",
		Long: `Read a database and print a policy file with its likely tables, time formats and
counts. DATABASE is a SQLite file or a libSQL URL, whose token is in
TIDEMARK_POLICY_DB_TOKEN. Every table is read once, and nothing is changed.`,
		Example: "  tidemark policy init app.db > retention.toml",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			s, err := e.settings()
			if err != nil {
				return err
			}
			text, err := policy.Suggest(cmd.Context(), backend.PolicyConfig(s.Get), args[0])
			if err == nil {
				_, err = io.WriteString(e.stdout, text)
			}
			return err
		},
	}
}

func newPolicyArchivesCommand(e *env) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "archives [POLICY]...",
		Short:   "List the files of archived rows",
		Example: "  tidemark policy archives audit-events",
		RunE: func(cmd *cobra.Command, names []string) error {
			return runPolicyArchives(cmd.Context(), e, names, asJSON)
		},
	}
	addJSONFlag(cmd, &asJSON)
	return cmd
}

func runPolicyArchives(ctx context.Context, e *env, names []string, asJSON bool) error {
	b, err := e.backend(ctx)
	if err != nil {
		return err
	}
	archives, err := policy.ListArchives(ctx, b.Objects, names...)
	switch {
	case err != nil:
		return err
	case asJSON:
		return e.printJSON(archives)
	case len(archives) == 0:
		e.printf("No rows are archived in the store that this machine's settings name.")
		return nil
	}
	rows := make([][]string, len(archives))
	for i, a := range archives {
		rows[i] = []string{human.Time(a.At), a.Policy, a.Table, human.Bytes(a.Bytes), b.Info.Prefix + a.Key}
	}
	return e.printTable([]string{"ARCHIVED", "POLICY", "TABLE", "SIZE", "KEY"}, rows)
}
