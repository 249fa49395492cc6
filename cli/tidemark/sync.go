package main

import (
	"context"
	"errors"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"tidemark/cli/syncer"
	"tidemark/internal/settings"
)

func syncCommands(e *env) []*cobra.Command {
	return []*cobra.Command{
		newSyncCommand(e), newStatusCommand(e), newConflictsCommand(e), newResolveCommand(e), newVersionsCommand(e), newRestoreCommand(e),
		newPassphraseCommand(e), newDrivesCommand(e), newCheckCommand(e), newPurgeCommand(e),
	}
}

type syncOptions struct {
	syncer.Options
	watch, asJSON bool
	poll          time.Duration
}

func newSyncCommand(e *env) *cobra.Command {
	var opts syncOptions
	cmd := &cobra.Command{
		Use:   "sync DIR",
		Short: "Sync a folder with a drive, both ways",
		Long: `Sync a folder with a drive, both ways. Folders that use the same drive end up the
same. A file changed in two places is kept twice, and what is replaced or deleted
can be restored for 30 days, or as "tidemark keep" says. Paths listed in
.tidemarkignore are left out.

With --encrypt a new drive is encrypted, so that its server can read neither names
nor content. The passphrase is asked for, or read from TIDEMARK_PASSPHRASE.`,
		Example: `  tidemark sync ~/notes
  tidemark sync /mnt/usb/copy --drive notes
  tidemark sync ~/notes --watch
  tidemark sync ~/keys --encrypt`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if cmd.Flags().Changed("poll") && opts.poll < 100*time.Millisecond {
				return usagef("--poll must be at least 100ms")
			}
			return runSync(cmd.Context(), e, args[0], opts)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&opts.Drive, "drive", "", "the drive's `NAME`, on the first sync (default: the folder's name)")
	flags.BoolVar(&opts.DryRun, "dry-run", false, "list what would be done, and change nothing")
	flags.BoolVar(&opts.watch, "watch", false, "keep syncing until interrupted")
	flags.DurationVar(&opts.poll, "poll", 0, "how often --watch asks the drive for changes (default: 2s, slowing to 30s while nothing happens)")
	flags.BoolVar(&opts.Force, "force", false, "allow deleting more than half of the drive's files, also when a running watch holds that back")
	flags.BoolVar(&opts.Rehash, "rehash", false, "read every file, even if it looks unchanged")
	flags.BoolVar(&opts.Reset, "reset", false, "forget earlier syncs and merge folder and drive, deleting nothing")
	flags.BoolVar(&opts.Encrypt, "encrypt", false, "make a new drive an encrypted one, and refuse a drive that is not")
	addJSONFlag(cmd, &opts.asJSON)
	cmd.MarkFlagsMutuallyExclusive("watch", "dry-run")
	return cmd
}

func runSync(ctx context.Context, e *env, dir string, opts syncOptions) error {
	bar := newProgressBar(e.stderr)
	folder, err := e.openFolder(ctx, dir, bar)
	if err != nil {
		return err
	}
	e.lengthenOnServer(ctx, e.syncClient)
	if opts.watch {
		paceCollector(watchHeap)
		return syncError(folder.Watch(ctx, opts.Options, newWatchPrinter(e, opts, bar).watcher()))
	}
	paceCollector(commandHeap)
	report, err := folder.Sync(ctx, opts.Options)
	bar.clear()
	return e.finishSync(report, err, opts.asJSON)
}

// folderConfig describes a folder, without the client.
func (e *env) folderConfig(dir string) (syncer.Config, error) {
	s, err := e.settings()
	if err != nil {
		return syncer.Config{}, err
	}
	if dir == "" {
		return syncer.Config{}, usagef("the path is empty; use . for the current folder")
	}
	dir, err = settings.Path(dir)
	return syncer.Config{
		Dir: dir, StateDir: filepath.Join(s.DataDir, "sync"), Private: []string{s.DataDir, s.ConfigDir}, Device: s.Get("TIDEMARK_DEVICE"),
	}, err
}

// connectedConfig is folderConfig with the client and the passphrase. The bar may be nil.
func (e *env) connectedConfig(ctx context.Context, dir string, bar *progressBar) (syncer.Config, error) {
	config, err := e.folderConfig(dir)
	if err != nil {
		return config, err
	}
	if e.syncClient == nil {
		if e.syncClient, err = e.client(ctx); err != nil {
			return config, err
		}
	}
	config.Client = e.syncClient
	e.usePassphrases(&config)
	if bar != nil {
		config.Progress = bar.update
	}
	return config, nil
}

// openFolder opens dir for a command that talks to the drive. The bar may be nil.
func (e *env) openFolder(ctx context.Context, dir string, bar *progressBar) (*syncer.Folder, error) {
	config, err := e.connectedConfig(ctx, dir, bar)
	if err != nil {
		return nil, err
	}
	folder, err := syncer.Open(config)
	if err != nil {
		return nil, syncError(err)
	}
	e.closeLater(folder)
	return folder, nil
}

// locate returns the synced folder that holds path, and path's name within it.
func (e *env) locate(path string) (dir, rel string, err error) {
	config, err := e.folderConfig(path)
	if err != nil {
		return "", "", err
	}
	return syncer.Locate(config.StateDir, config.Dir)
}

// openHolder is openFolder for the synced folder that holds path.
func (e *env) openHolder(ctx context.Context, path string, bar *progressBar) (folder *syncer.Folder, rel string, err error) {
	paceCollector(commandHeap)
	dir, rel, err := e.locate(path)
	if err == nil {
		folder, err = e.openFolder(ctx, dir, bar)
	}
	return folder, rel, err
}

// syncError gives an error of the syncer its exit code.
func syncError(err error) error {
	switch {
	case errors.Is(err, syncer.ErrUnsafe):
		return safetyError{err}
	case errors.Is(err, syncer.ErrUsage):
		return usageError{err}
	default:
		return err
	}
}
