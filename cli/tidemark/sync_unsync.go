package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"tidemark/cli/internal/synced"
	"tidemark/internal/human"
)

type unsyncResult struct {
	Dir   string `json:"dir"`
	Drive string `json:"drive"`
}

func newUnsyncCommand(e *env) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "unsync DIR",
		Short: "Stop syncing a folder, and delete nothing",
		Long: `Stop syncing a folder on this machine. Its files, its drive and the other devices
stay as they are. The folder need not exist any more, and no server is needed.

A later "tidemark sync DIR" merges the folder with its drive, as a first sync does.`,
		Example: "  tidemark unsync ~/notes",
		Args:    cobra.ExactArgs(1),
		RunE:    func(cmd *cobra.Command, args []string) error { return runUnsync(cmd.Context(), e, args[0], asJSON) },
	}
	addJSONFlag(cmd, &asJSON)
	return cmd
}

func runUnsync(ctx context.Context, e *env, dir string, asJSON bool) error {
	f, err := e.findSynced(ctx, dir)
	if err != nil {
		return err
	}
	if err := f.Forget(ctx); err != nil {
		return err
	}
	if asJSON {
		return e.printJSON(unsyncResult{Dir: f.Dir, Drive: f.Drive})
	}
	e.printf("%s no longer syncs; nothing was deleted from it or from its drive", human.Escape(f.Dir))
	return nil
}

// findSynced returns the synced folder of exactly this path. The path as it is written comes first, since a
// link may have taken the place of a folder that has moved.
func (e *env) findSynced(ctx context.Context, dir string) (synced.Folder, error) {
	config, err := e.folderConfig(dir)
	if err != nil {
		return synced.Folder{}, err
	}
	f := synced.Folder{Place: synced.PlaceOf(config.StateDir, config.Dir), Dir: config.Dir}
	if !f.Exists() {
		if f, err = e.placeOf(dir); err != nil {
			return f, err
		}
	}
	if f.Exists() {
		loaded, _ := f.Load(ctx) // One that is damaged can be forgotten too.
		f.Drive = loaded.Drive
		return f, nil
	}
	if outer, rel, err := e.locate(dir); err == nil {
		return f, usagef("%s is only a part of the synced folder %s; give that, or sync it with --leave-out %q", f.Dir, outer, rel)
	}
	return f, fmt.Errorf("%s is not a synced folder; `tidemark status --all` lists those that are", f.Dir)
}
