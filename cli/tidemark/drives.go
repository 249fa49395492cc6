package main

import (
	"cmp"
	"context"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"tidemark/cli/syncer/drives"
	"tidemark/internal/human"
	"tidemark/shared/drive"
)

func newDrivesCommand(e *env) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "drives",
		Short: "List your drives, look into them, rename and delete them",
		Long:  "List your drives with their sizes and devices. None of these commands needs a synced folder.",
		Example: `  tidemark drives
  tidemark drives ls notes --deleted
  tidemark drives rename notes journal`,
		Args: noSubcommand,
		RunE: func(cmd *cobra.Command, _ []string) error { return runDrives(cmd.Context(), e, asJSON) },
	}
	addJSONFlag(cmd, &asJSON)
	cmd.AddCommand(newDrivesLsCommand(e), newDrivesRenameCommand(e), newDrivesDeleteCommand(e), newDrivesUndeleteCommand(e))
	return cmd
}

// drives reaches the drives without a folder. The bar may be nil.
func (e *env) drives(ctx context.Context, bar *progressBar) (drives.Owner, error) {
	config, err := e.connectedConfig(ctx, ".", bar)
	if err != nil {
		return drives.Owner{}, err
	}
	return drives.Of(config), nil
}

// openDrive opens a drive by its name.
func (e *env) openDrive(ctx context.Context, name string, bar *progressBar) (*drives.Drive, error) {
	owner, err := e.drives(ctx, bar)
	if err != nil {
		return nil, err
	}
	d, err := owner.Open(ctx, name)
	return d, syncError(err)
}

func driveState(encrypted, deleted bool) string {
	state := "plain"
	if encrypted {
		state = "encrypted"
	}
	if deleted {
		state += ", deleted"
	}
	return state
}

// listedDrive is a drive as the command reports it.
type listedDrive struct {
	drive.Info
	Encrypted bool `json:"encrypted"`
}

func runDrives(ctx context.Context, e *env, asJSON bool) error {
	owner, err := e.drives(ctx, nil)
	if err != nil {
		return err
	}
	all, err := owner.List(ctx)
	if err != nil {
		return err
	}
	listed, rows := make([]listedDrive, len(all)), make([][]string, len(all))
	for i, d := range all {
		if d.Counting {
			e.warnf("the files of drive %q are still being counted; ask again", d.Name)
		}
		d.Keyring = ""
		devices := make([]string, len(d.Devices))
		for j, device := range d.Devices {
			devices[j] = cmp.Or(device.Name, "?") + " (" + human.Time(device.SyncedAt) + ")"
		}
		listed[i] = listedDrive{Info: d, Encrypted: d.KeyID != ""}
		rows[i] = []string{
			d.Name, strconv.FormatInt(d.Files, 10), human.Bytes(d.Bytes), human.Time(d.ChangedAt), driveState(d.KeyID != "", !d.DeletedAt.IsZero()),
			cmp.Or(strings.Join(devices, ", "), "-"),
		}
	}
	switch {
	case asJSON:
		return e.printJSON(listed)
	case len(all) == 0:
		e.printf("There are no drives. `tidemark sync DIR` makes one.")
		return nil
	default:
		return e.printTable([]string{"DRIVE", "FILES", "SIZE", "CHANGED", "STATE", "DEVICES"}, rows)
	}
}

// driveChange is the result of a command that changes a drive.
type driveChange struct {
	Drive   string `json:"drive"`
	Deleted bool   `json:"deleted"`
}

// newDriveChangeCommand completes a command. change returns what to print without --json.
func newDriveChangeCommand(e *env, cmd *cobra.Command, change func(ctx context.Context, args []string) (driveChange, string, error)) *cobra.Command {
	var asJSON bool
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		result, summary, err := change(cmd.Context(), args)
		if err != nil {
			return syncError(err)
		} else if asJSON {
			return e.printJSON(result)
		}
		e.printf("drive %s: %s", human.Escape(result.Drive), human.Escape(summary))
		return nil
	}
	addJSONFlag(cmd, &asJSON)
	return cmd
}

func newDrivesRenameCommand(e *env) *cobra.Command {
	return newDriveChangeCommand(e, &cobra.Command{
		Use:     "rename NAME NEW_NAME",
		Short:   "Give a drive another name",
		Long:    "Give a drive another name. Its devices carry on. An encrypted drive needs its key on this machine, or its passphrase.",
		Example: "  tidemark drives rename notes journal",
		Args:    cobra.ExactArgs(2),
	}, func(ctx context.Context, args []string) (driveChange, string, error) {
		d, err := e.openDrive(ctx, args[0], nil)
		if err == nil {
			err = d.Rename(ctx, args[1])
		}
		return driveChange{Drive: args[1]}, "renamed from " + args[0], err
	})
}

func newDrivesDeleteCommand(e *env) *cobra.Command {
	return newDriveChangeCommand(e, &cobra.Command{
		Use:     "delete NAME",
		Aliases: []string{"rm"},
		Short:   "Delete a drive",
		Long: `Delete a drive. Its devices stop syncing, and keep all their files. The delete can be
undone for as long as versions are kept; after that, cleanup removes the content.`,
		Example: "  tidemark drives delete scratch",
		Args:    cobra.ExactArgs(1),
	}, func(ctx context.Context, args []string) (driveChange, string, error) {
		return driveChange{Drive: args[0], Deleted: true}, "deleted; `tidemark drives undelete` brings it back for as long as versions are kept", e.setDeleted(ctx, args[0], true)
	})
}

func newDrivesUndeleteCommand(e *env) *cobra.Command {
	return newDriveChangeCommand(e, &cobra.Command{
		Use:     "undelete NAME",
		Short:   "Bring back a deleted drive",
		Long:    "Bring back a deleted drive with its versions. Its devices carry on. Of several deleted drives with one name, it takes the last.",
		Example: "  tidemark drives undelete scratch",
		Args:    cobra.ExactArgs(1),
	}, func(ctx context.Context, args []string) (driveChange, string, error) {
		return driveChange{Drive: args[0]}, "no longer deleted", e.setDeleted(ctx, args[0], false)
	})
}

func (e *env) setDeleted(ctx context.Context, name string, deleted bool) error {
	config, err := e.connectedConfig(ctx, ".", nil)
	if err != nil {
		return err
	}
	found, err := drives.Of(config).Find(ctx, name, !deleted)
	switch {
	case err != nil:
		return err
	case deleted:
		return config.Client.DeleteDrive(ctx, found.ID)
	default:
		return config.Client.UndeleteDrive(ctx, found.ID)
	}
}
