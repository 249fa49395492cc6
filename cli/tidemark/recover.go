package main

import (
	"context"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"tidemark/internal/human"
	"tidemark/wiring/backend"
)

func newRecoverCommand(e *env) *cobra.Command {
	var deployment string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "recover",
		Short: "Rebuild the drives of a lost database from the object store",
		Long: `Rebuild every drive and its versions, encrypted ones too, from the object store into
a new database. Run it where the server's settings are, with its servers stopped, and
only if the old database is gone for good: two that share a store delete each other's
objects. It changes nothing in the store, and can be repeated if it is interrupted.

Tokens, plans, runs, canvases and directory history are not in the store.`,
		Example: `  tidemark recover
  TIDEMARK_DB_URL=libsql://new.example.com TIDEMARK_BUCKET=files tidemark recover`,
		Args:        cobra.NoArgs,
		Annotations: map[string]string{noAutoCleanup: "yes"},
		RunE:        func(cmd *cobra.Command, _ []string) error { return runRecover(cmd.Context(), e, deployment, asJSON) },
	}
	cmd.Flags().StringVar(&deployment, "deployment", "", "the `ID` that starts the objects' keys, if the store has several")
	addJSONFlag(cmd, &asJSON)
	return cmd
}

func runRecover(ctx context.Context, e *env, deployment string, asJSON bool) error {
	config, err := e.backendConfig()
	if err != nil {
		return err
	}
	db, err := backend.OpenDB(ctx, config)
	if err != nil {
		return err
	}
	e.closeLater(db)
	result, err := backend.Recover(ctx, db, config, deployment)
	if err != nil {
		return err
	}
	var rows [][]string
	var owners []string
	for _, d := range result.Drives {
		rows = append(rows, []string{
			d.Owner, d.Name, strconv.FormatInt(d.Files, 10), strconv.FormatInt(d.Versions, 10), human.Time(d.ExportedAt), driveState(d.Encrypted, d.Deleted),
		})
		owners = append(owners, d.Owner)
	}
	if asJSON {
		err = e.printJSON(result)
	} else {
		err = e.printTable([]string{"OWNER", "DRIVE", "FILES", "VERSIONS", "EXPORTED", "STATE"}, rows)
	}
	e.notef("Devices carry on, and send again what is newer. Start or restart the servers.")
	if slices.ContainsFunc(owners, func(owner string) bool { return owner != localOwner }) {
		e.notef("The old tokens are gone: run `tidemark token create OWNER` for each owner, and log the devices in again.")
	}
	for _, problem := range result.Problems {
		e.notef("tidemark: %s", human.Escape(problem))
		err = exitStatus(exitFailed)
	}
	return err
}
