package main

import (
	"context"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"tidemark/internal/human"
	"tidemark/wiring/backend"
)

type recoverOptions struct {
	deployment, owner string
	asJSON            bool
}

func newRecoverCommand(e *env) *cobra.Command {
	var opts recoverOptions
	cmd := &cobra.Command{
		Use:   "recover",
		Short: "Rebuild the drives of a lost database from the object store",
		Long: `Rebuild every drive and its versions, encrypted ones too, from the object store into
a new database. Run it where the server's settings are, with its servers stopped, and
only if the old database is gone for good: two that share a store delete each other's
objects. It changes nothing in the store, and can be repeated if it is interrupted.

Tokens, plans, runs, canvases and directory history are not in the store. An owner's
own database that was not lost is taken up as it is, with all of those but the tokens.`,
		Example: `  tidemark recover
  TIDEMARK_DB_URL=libsql://new.example.com TIDEMARK_BUCKET=files tidemark recover`,
		Args:        cobra.NoArgs,
		Annotations: map[string]string{noAutoCleanup: "yes"},
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := refuseEmpty(cmd, "owner"); err != nil {
				return err
			}
			return runRecover(cmd.Context(), e, opts)
		},
	}
	cmd.Flags().StringVar(&opts.deployment, "deployment", "", "the `ID` that starts the objects' keys, if the store has several")
	cmd.Flags().StringVar(&opts.owner, "owner", "", "recover only the own database of this `OWNER`, beside a deployment's database that is whole")
	cmd.MarkFlagsMutuallyExclusive("deployment", "owner")
	addJSONFlag(cmd, &opts.asJSON)
	return cmd
}

func recoverStores(ctx context.Context, e *env, opts recoverOptions) (backend.Recovered, error) {
	config, err := e.backendConfig()
	if err != nil {
		return backend.Recovered{}, err
	}
	if opts.owner != "" {
		b, err := e.backend(ctx)
		if err != nil {
			return backend.Recovered{}, err
		}
		return b.RecoverOwner(ctx, config, opts.owner)
	}
	db, err := backend.OpenDB(ctx, config)
	if err != nil {
		return backend.Recovered{}, err
	}
	e.closeLater(db)
	return backend.Recover(ctx, db, config, opts.deployment)
}

func runRecover(ctx context.Context, e *env, opts recoverOptions) error {
	result, err := recoverStores(ctx, e, opts)
	if err != nil {
		return err
	}
	var rows [][]string
	owners := slices.Clone(result.Reattached)
	for _, d := range result.Drives {
		rows = append(rows, []string{
			d.Owner, d.Name, strconv.FormatInt(d.Files, 10), strconv.FormatInt(d.Versions, 10), human.Time(d.ExportedAt), driveState(d.Encrypted, d.Deleted),
		})
		owners = append(owners, d.Owner)
	}
	if opts.asJSON {
		err = e.printJSON(result)
	} else {
		err = e.printTable([]string{"OWNER", "DRIVE", "FILES", "VERSIONS", "EXPORTED", "STATE"}, rows)
	}
	if len(result.Reattached) > 0 {
		e.notef("The databases of %s were not lost, and are in use as they are.", someOf(result.Reattached))
	}
	e.notef("Devices carry on, and send again what is newer. Start or restart the servers.")
	if opts.owner == "" && slices.ContainsFunc(owners, func(owner string) bool { return owner != localOwner }) {
		e.notef("The old tokens are gone: run `tidemark token create OWNER` for each owner, and log the devices in again.")
	}
	for _, problem := range result.Problems {
		e.notef("tidemark: %s", human.Escape(problem))
		err = exitStatus(exitFailed)
	}
	return err
}
