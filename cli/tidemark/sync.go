package main

import (
	"context"
	"errors"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"tidemark/cli/internal/syncall"
	"tidemark/cli/internal/synced"
	"tidemark/cli/syncer"
	"tidemark/internal/settings"
)

func syncCommands(e *env) []*cobra.Command {
	return []*cobra.Command{
		newSyncCommand(e), newStatusCommand(e), newConflictsCommand(e), newResolveCommand(e), newVersionsCommand(e), newRestoreCommand(e),
		newPassphraseCommand(e), newDrivesCommand(e), newCheckCommand(e), newPurgeCommand(e), newUnsyncCommand(e), newServiceCommand(e),
	}
}

type syncOptions struct {
	syncer.Options
	all, watch, asJSON bool
	poll               time.Duration
	bwlimit            string
	leaveOut, takeIn   []string
	// environment is the file of variables that `service install` has written.
	environment string
}

func newSyncCommand(e *env) *cobra.Command {
	var opts syncOptions
	cmd := &cobra.Command{
		Use:   "sync DIR | --all",
		Short: "Sync a folder with a drive, both ways",
		Long: `Sync a folder with a drive, both ways. Folders that use the same drive end up the
same. A file changed in two places is kept twice, and what is replaced or deleted
can be restored for 30 days, or as "tidemark keep" says. Paths listed in
.tidemarkignore are left out on every device, and those given to --leave-out on
this one.

With --all it syncs every folder that has been synced on this machine.
"tidemark service install" keeps that running.

With --encrypt a new drive is encrypted, so that its server can read neither names
nor content. The passphrase is asked for, or read from TIDEMARK_PASSPHRASE.`,
		Example: `  tidemark sync ~/notes
  tidemark sync /mnt/usb/copy --drive notes
  tidemark sync ~/notes --watch
  tidemark sync ~/notes --leave-out videos
  tidemark sync ~/keys --encrypt
  tidemark sync --all --bwlimit 2M`,
		Args: opts.check,
		RunE: func(cmd *cobra.Command, args []string) error {
			if opts.all {
				return runSyncAll(cmd.Context(), e, opts)
			}
			return runSync(cmd.Context(), e, args[0], opts)
		},
	}
	flags := cmd.Flags()
	flags.BoolVar(&opts.all, "all", false, "sync every synced folder of this machine")
	flags.StringVar(&opts.Drive, "drive", "", "the drive's `NAME`, on the first sync (default: the folder's name)")
	flags.BoolVar(&opts.DryRun, "dry-run", false, "list what would be done, and change nothing")
	flags.BoolVar(&opts.watch, "watch", false, "keep syncing until interrupted")
	flags.DurationVar(&opts.poll, "poll", 0, "how often --watch asks the drive for changes (default: 2s, slowing to 30s while nothing happens)")
	flags.BoolVar(&opts.Force, "force", false, "allow deleting more than half of the drive's files, also when a running watch holds that back")
	flags.BoolVar(&opts.Rehash, "rehash", false, "read every file, even if it looks unchanged")
	flags.BoolVar(&opts.Reset, "reset", false, "forget earlier syncs and merge folder and drive, deleting nothing")
	flags.BoolVar(&opts.Encrypt, "encrypt", false, "make a new drive an encrypted one, and refuse a drive that is not")
	flags.StringArrayVar(&opts.leaveOut, "leave-out", nil, "from now on, do not sync this `FOLDER` of DIR on this device; nothing is deleted")
	flags.StringArrayVar(&opts.takeIn, "take-in", nil, "sync a `FOLDER` again that was left out")
	flags.StringVar(&opts.environment, environmentFlag, "", "take the environment from this `FILE`, as the service does")
	_ = flags.MarkHidden(environmentFlag)
	addBandwidthFlag(cmd, &opts.bwlimit)
	addJSONFlag(cmd, &opts.asJSON)
	for _, once := range []string{"dry-run", "leave-out", "take-in"} {
		cmd.MarkFlagsMutuallyExclusive("watch", once)
	}
	return cmd
}

func (o *syncOptions) check(cmd *cobra.Command, args []string) error {
	switch {
	case cmd.Flags().Changed("poll") && o.poll < 100*time.Millisecond:
		return usagef("--poll must be at least 100ms")
	case !o.all && len(args) == 0:
		return usagef("name a folder, or give --all for every synced folder of this machine")
	case !o.all && o.environment != "":
		return usagef("--%s needs --all", environmentFlag)
	case !o.all:
		return cobra.ExactArgs(1)(cmd, args)
	case len(args) > 0:
		return usagef("give a folder or --all, not both")
	}
	for _, name := range []string{"force", "reset", "drive", "encrypt", "leave-out", "take-in"} {
		if cmd.Flags().Changed(name) {
			return usagef("--%s is a decision about one folder, so it does not go with --all; run `tidemark sync DIR` with it", name)
		}
	}
	if o.watch && o.Rehash {
		return usagef("--rehash does not go with --all --watch; run `tidemark sync --all --rehash`, which works beside it")
	}
	return nil
}

func runSync(ctx context.Context, e *env, dir string, opts syncOptions) error {
	ctx, err := e.limitBandwidth(ctx, opts.bwlimit)
	if err != nil {
		return err
	}
	bar := newProgressBar(e.stderr)
	folder, err := e.openFolder(ctx, dir, bar)
	if err != nil {
		return err
	}
	place, err := e.placeOf(dir)
	if err != nil {
		return err
	}
	choice, err := choiceIn(place.Dir, opts)
	if err != nil {
		return err
	}
	e.lengthenOnServer(ctx, e.syncClient)
	if opts.watch {
		return runWatch(ctx, e, folder, place, opts, bar)
	}
	paceCollector(commandHeap)
	report, err := folder.Sync(synced.WithChoice(ctx, choice), opts.Options)
	bar.clear()
	opts.note(place, report, err)
	if err == nil && opts.DryRun {
		defer e.previewChoice(choice)
	} else if err == nil {
		defer e.explainLeftOut(place.Dir, choice)
	}
	return e.finishSync(report, err, opts.asJSON)
}

// note stores how a sync has ended, unless its error may be a refusal of these options, and so no trouble of the folder's.
func (o *syncOptions) note(f synced.Folder, report *syncer.Report, err error) {
	asksForChange := o.Drive != "" || o.Encrypt || len(o.leaveOut)+len(o.takeIn) > 0
	refused := errors.Is(err, syncer.ErrUsage) || errors.Is(err, syncer.ErrUnsafe)
	if !o.DryRun && (!asksForChange || !refused) {
		syncall.Note(f, report, err)
	}
}

// stateDir is where the state of all synced folders is kept.
func (e *env) stateDir() (string, error) {
	config, err := e.folderConfig("/")
	return config.StateDir, err
}

// placeOf says where the state of a folder is kept, or will be. It reads none of it.
func (e *env) placeOf(dir string) (synced.Folder, error) {
	config, err := e.folderConfig(dir)
	if err == nil {
		config.Dir, err = synced.RealPath(config.Dir)
	}
	return synced.Folder{Place: synced.PlaceOf(config.StateDir, config.Dir), Dir: config.Dir}, err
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
