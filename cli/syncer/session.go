package syncer

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"tidemark/cli/internal/synced"
	"tidemark/cli/syncer/internal/apply"
	"tidemark/cli/syncer/internal/bind"
	"tidemark/cli/syncer/internal/chunk"
	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/events"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/leftout"
	"tidemark/cli/syncer/internal/meter"
	"tidemark/cli/syncer/internal/remote"
	"tidemark/cli/syncer/internal/repos"
	"tidemark/cli/syncer/internal/scan"
	"tidemark/cli/syncer/internal/snapshot"
	"tidemark/cli/syncer/internal/transfer"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/internal/backoff"
	"tidemark/internal/fsutil"
	"tidemark/shared/drive"
)

// session is one use of the folder, under its lock. It sets up the stages, and holds the little that
// one cycle leaves for the next.
type session struct {
	folder    *Folder
	opts      Options
	root      *disk.Root
	bound     bind.Result
	link      *transfer.Link
	snapshots *snapshot.Dir
	newID     func() string
	report    *Report

	// inRepository says that the folder is, or lies in, a git work tree.
	inRepository bool
	// features are those of the last delta.
	features remote.Features
	// setAside are the files of several blocks that have become conflict copies.
	setAside []*tree.File
	// kept is nil unless the last cycle left trees that can be trusted.
	kept *mirror
	// events, in a watch, say which folders to scan. Without them every cycle scans all.
	events *events.Watcher
	// advanced says that the marker has had its new generation.
	advanced bool
	// rulesTried holds the ignore files that have had a cycle of their own.
	rulesTried map[string]bool
	// blockedRepos has the repositories in which a ref could not be kept, and why.
	blockedRepos map[string]error
	// busy gains the disk paths of files that a program is working on.
	busy []string
	// unmovable holds the items whose move has failed.
	unmovable map[string]bool
	// leftOut has the folders that this device leaves out, and leftOutChanged says that the session has changed them.
	leftOut        leftout.List
	leftOutChanged bool
	// choice is the user's change to those until it is stored, and takenIn has the folders that it brought back.
	choice  synced.Choice
	takenIn []string
}

func (f *Folder) newReport(opts Options) *Report {
	return &Report{Dir: f.config.Dir, Drive: opts.Drive, DryRun: opts.DryRun, Failures: []Problem{}}
}

// withSession opens, locks and binds the folder, and calls use.
func (f *Folder) withSession(ctx context.Context, opts Options, use func(*session) error) (*Report, error) {
	report := f.newReport(opts)
	if !opts.DryRun {
		if err := f.store.RequireWritable(ctx); err != nil {
			return report, err
		}
	}
	if opts.Reset {
		if err := f.checkResetKeepsRules(ctx); err != nil {
			return report, err
		}
	}
	root, err := f.openRoot(ctx)
	if err != nil {
		return report, err
	}
	defer root.Close()
	root.Fault, f.store.Fault, f.store.Now = f.beforeWrite, f.beforeWrite, f.now
	// A watch holds this lock only during a sync, so resolve and restore work beside one.
	for !opts.DryRun && !root.TryLock() {
		if err := backoff.Sleep(ctx, 50*time.Millisecond); err != nil {
			return report, err
		}
	}
	config := f.bindConfig(root, opts)
	config.Choice = synced.ChoiceOf(ctx)
	config.Encryption.Show = func(driveName, recoveryKey string) {
		if report.RecoveryKey = recoveryKey; f.config.ShowRecoveryKey != nil {
			f.config.ShowRecoveryKey(driveName, recoveryKey)
		}
	}
	bound, err := bind.Bind(ctx, config)
	if bound.Drive.Name != "" {
		report.Drive = bound.Drive.Name
	}
	if err != nil {
		return report, err
	}
	report.Created, report.Encrypted = bound.Created, bound.Encrypted
	link := transfer.New(transfer.Config{
		Client: f.config.Client, Root: root, Sessions: f.store.Sessions(), Key: bound.Key,
		Now: f.now, PackSize: f.packSize, Workers: f.workers, RetryPause: f.retryPause,
	})
	snapshots := snapshot.NewDir(f.store.Dir + ".tmp")
	if opts.DryRun {
		snapshots = snapshot.NewDir("") // It holds no lock, and leaves nothing behind.
	}
	defer snapshots.Close()
	err = use(&session{
		folder: f, opts: opts, root: root, bound: bound, link: link, snapshots: snapshots, newID: remote.NewIDs(), report: report,
		inRepository: bind.InRepository(f.config.Dir), advanced: bound.New,
		rulesTried: map[string]bool{}, blockedRepos: map[string]error{}, unmovable: map[string]bool{},
	})
	report.Joined = bound.NameGuessed && report.Uploaded > 0 && report.Downloaded > 0
	report.BytesSent, report.BytesReceived = link.Bytes()
	return report, err
}

func (f *Folder) bindConfig(root *disk.Root, opts Options) bind.Config {
	return bind.Config{
		Dir: f.config.Dir, Root: root, StateDir: f.config.StateDir, Store: f.store, Client: f.config.Client,
		Drive: opts.Drive, Reset: opts.Reset, DryRun: opts.DryRun,
		Encryption: bind.Encryption{Wanted: opts.Encrypt, Passphrase: f.config.Passphrase, Ask: f.config.AskPassphrase, WorkFactor: f.workFactor},
	}
}

func (f *Folder) openRoot(ctx context.Context) (*disk.Root, error) {
	root, err := disk.Open(f.config.Dir)
	if !disk.Gone(err) {
		return root, err
	}
	if head, _ := f.store.Head(ctx); head.MarkerID != "" {
		return nil, fault.Unsafef("%s is gone, so it may be unmounted. Nothing was changed. Put it back, "+
			"or make an empty folder there and run `tidemark sync --reset` on it to download drive %q. "+
			"If it has moved, run `tidemark sync` on its new place; `tidemark unsync` on the old one forgets it", head.Path, head.Drive.Name)
	}
	return nil, fmt.Errorf("%w: give a folder that exists", err)
}

// claim makes this process the only one that syncs the folder, until release or its end.
func (f *Folder) claim() (release func(), err error) {
	if err := fsutil.MkdirAll(f.store.Dir); err != nil {
		return nil, err
	}
	own, err := disk.Open(f.store.Dir)
	if err != nil {
		return nil, err
	}
	if !own.TryLock() {
		own.Close()
		return nil, fmt.Errorf("%s is %w: wait for it, or stop it", f.config.Dir, synced.ErrBusy)
	}
	return own.Close, nil
}

// claimUnlessServed is claim for one sync, which takes its turn with those of the service.
func (f *Folder) claimUnlessServed() (release func(), err error) {
	release, err = f.claim()
	switch {
	case !errors.Is(err, synced.ErrBusy):
		return release, err
	case f.store.Place().Served():
		return func() {}, nil
	default:
		return f.claim() // The service may have let go just now.
	}
}

func (s *session) progress() meter.Report {
	report := s.folder.config.Progress
	if report == nil {
		return nil
	}
	return func(phase string, done, total int64) { report(Progress{Phase: phase, Done: done, Total: total}) }
}

func (s *session) reader() scan.Reader {
	return scan.Reader{
		Root: s.root, Dir: s.folder.config.Dir, Snapshots: s.snapshots, Key: s.bound.Key, Workers: s.folder.workers,
		Chunks: chunk.Config{BlockSize: s.folder.blockSize, ByContent: s.features.Chunks, Key: s.bound.Key.Chunker()},
	}
}

func (s *session) connect(to drive.Drive) remote.Conn {
	conn := s.folder.connect(to)
	conn.Key, conn.Keyring, conn.DryRun, conn.Care = s.bound.Key, s.bound.Keyring, s.opts.DryRun, s.features.Care
	return conn
}

func (s *session) scanConfig(standIns map[string]ignore.File) scan.Config {
	f := s.folder
	config := scan.Config{Root: s.root, Rules: s.rules(), StandIns: standIns, Workers: f.workers, CheckNested: func(dir string) error {
		return bind.CheckNested(f.config.StateDir, filepath.Join(f.config.Dir, dir), s.bound.Drive)
	}}
	if s.events != nil {
		config.Observer, config.IsOutput = s.events, ownOutput(f.config.Dir)
	}
	return config
}

func (s *session) applyConfig(seen *observation) apply.Config {
	f := s.folder
	return apply.Config{
		Trees: seen.trees, Root: s.root, Store: f.store, Conn: s.connect(seen.head.Drive), Cursor: seen.head.Cursor,
		Reader: s.reader(), Link: s.link, NewID: s.newID, Now: f.now, Progress: s.progress(), PackSize: f.packSize, Workers: f.workers,
		DriveHasMarks: s.features.Marks, Device: f.config.Device, Temps: apply.Temps{MarkerID: seen.head.MarkerID, Nested: bind.InsideAnother(f.config.Dir)},
	}
}

func (s *session) reposConfig(seen *observation) repos.Config {
	return repos.Config{Key: s.bound.Key, Trees: seen.trees, Root: s.root, Fetch: s.fetchSmall, Blocked: s.blockedRepos}
}

// fetchSmall returns the content of a file of the drive that has at most one block.
func (s *session) fetchSmall(ctx context.Context, item *tree.Item) ([]byte, error) {
	switch {
	case item.Hash == drive.ContentHash(nil):
		return nil, nil
	case drive.IsList(item.Hash):
		return nil, fmt.Errorf("it is over %d MiB", drive.MaxBlockSize>>20)
	default:
		return s.link.Fetch(ctx, item.Hash)
	}
}
