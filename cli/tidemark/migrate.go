package main

import (
	"context"

	"github.com/spf13/cobra"

	"tidemark/migrations"
	"tidemark/shared/database"
	"tidemark/wiring/backend"
)

type migrateResult struct {
	SchemaVersion int64    `json:"schema_version"`
	Applied       []string `json:"applied"`
}

func newMigrateCommand(e *env) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "migrate",
		Short: "Bring the database's schema up to date",
		Long: `Apply the migrations that the database lacks. "tidemark serve", a deployment and
the embedded mode do this by themselves. An owner's own database is migrated when it is next
used. Older releases refuse the database afterwards, unless the migrations are compatible.`,
		Example: "  TIDEMARK_DB_URL=http://127.0.0.1:8080 tidemark migrate",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return runMigrate(cmd.Context(), e, asJSON) },
	}
	addJSONFlag(cmd, &asJSON)
	return cmd
}

func runMigrate(ctx context.Context, e *env, asJSON bool) error {
	config, err := e.backendConfig()
	if err != nil {
		return err
	}
	db, err := backend.Connect(config)
	if err != nil {
		return err
	}
	e.closeLater(db)
	applied, err := database.Migrate(ctx, db, migrations.Files)
	if err != nil {
		return err
	}
	schema, err := database.Inspect(ctx, db, migrations.Files)
	if err != nil {
		return err
	}
	result := migrateResult{SchemaVersion: schema.Version, Applied: []string{}}
	for _, m := range applied {
		result.Applied = append(result.Applied, m.File)
	}
	if asJSON {
		return e.printJSON(result)
	}
	e.printf("Applied %d migrations. The schema is at version %d.", len(applied), schema.Version)
	return nil
}
