// Package syncer keeps a folder and a drive the same. docs/sync.md describes the safety rules,
// docs/formats.md what is stored, and docs/architecture.md the stages that cycle.go conducts.
package syncer

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"tidemark/cli/internal/synced"
	"tidemark/cli/syncer/internal/crypt"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/reconcile"
	"tidemark/cli/syncer/internal/remote"
	"tidemark/cli/syncer/internal/scan"
	"tidemark/cli/syncer/internal/state"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/client"
	"tidemark/shared/drive"
)

var (
	// ErrUnsafe marks an error with which a safety check stopped the work.
	ErrUnsafe = fault.ErrUnsafe
	// ErrUsage marks an error in what the caller asked for.
	ErrUsage = fault.ErrUsage
)

// Config says which folder to sync, and through what.
type Config struct {
	Dir string
	// StateDir holds the databases of all synced folders.
	StateDir string
	// Private lists Tidemark's own folders, which are left out if they lie inside Dir.
	Private []string
	Client  *client.Client
	// Device names this device in the conflicts that it finds. Empty means the host's name.
	Device string
	// Progress, if set, is called as bytes move, from any goroutine.
	Progress func(Progress)

	// Passphrase, or a recovery key, is used to make or join an encrypted drive. The machine then remembers the key.
	Passphrase string
	// AskPassphrase, if set, is called when one is needed and Passphrase is empty. isNew says that the drive
	// is about to be made.
	AskPassphrase func(ctx context.Context, driveName string, isNew bool) (string, error)
	// ShowRecoveryKey, if set, is called as soon as an encrypted drive has been made. The report has the key too.
	ShowRecoveryKey func(driveName, recoveryKey string)
}

// Folder is a folder that syncs, or is about to. It is not safe for concurrent use.
type Folder struct {
	config Config
	store  *state.Store
	// rules leave out Tidemark's own files and folders.
	rules *ignore.Rules

	// Tests vary the rest.
	now            func() time.Time
	workers        int
	blockSize      int64
	packSize       int64
	pageSize       int
	retryPause     time.Duration
	workFactor     int
	beforeWrite    func(op, path string) error
	afterReconcile func(scan.Reader, tree.Trees, reconcile.Config, reconcile.Changes)
}

// Open prepares a folder. It changes nothing.
func Open(config Config) (*Folder, error) {
	dir, err := synced.RealPath(config.Dir)
	if err != nil {
		return nil, err
	}
	config.Dir = dir
	if config.Device == "" {
		config.Device, _ = os.Hostname() // A conflict can do without.
	}
	config.Device = strings.ToValidUTF8(config.Device[:min(len(config.Device), 64)], "")
	if config.Client != nil {
		config.Client = config.Client.WithFeatures(remote.OwnFeatures...)
	}
	var private []string
	for _, own := range append([]string{config.StateDir}, config.Private...) {
		if own, err = synced.RealPath(own); err != nil {
			return nil, err
		}
		if rel, inside := tree.Relative(dir, own); inside {
			private = append(private, tree.Key(rel))
		}
	}
	if slices.Contains(private, "") {
		return nil, fault.Usagef("%s holds Tidemark's own data and cannot be synced: choose another folder", dir)
	}
	return &Folder{
		config: config, store: state.StoreOf(config.StateDir, dir), rules: ignore.New(private...),
		now: time.Now, workers: min(max(runtime.GOMAXPROCS(0), 4), 8),
		blockSize: drive.MaxBlockSize, packSize: 16 << 20, pageSize: drive.MaxPageItems, retryPause: 200 * time.Millisecond,
		workFactor: crypt.WorkFactor,
	}, nil
}

// Close releases the folder's database.
func (f *Folder) Close() error { return f.store.Close() }

func (f *Folder) connect(to drive.Drive) remote.Conn {
	return remote.Conn{Client: f.config.Client, Drive: to, PageSize: f.pageSize, Workers: f.workers}
}

// Drive returns the drive that the folder syncs with, as it last knew it.
func (f *Folder) Drive(ctx context.Context) (drive.Drive, error) {
	head, err := f.store.Head(ctx)
	return head.Drive, err
}

// Locate finds the synced folder that holds path, which need not exist, and path's name within it.
func Locate(stateDir, path string) (dir, rel string, err error) {
	if path, err = filepath.Abs(path); err != nil {
		return "", "", err
	}
	// The last name is not resolved: it may be a link that is itself synced.
	parent, err := synced.RealPath(filepath.Dir(path))
	if err != nil {
		return "", "", err
	}
	if whole, err := synced.RealPath(path); err == nil && state.StoreOf(stateDir, whole).Exists() {
		return whole, "", nil
	}
	path = filepath.Join(parent, filepath.Base(path))
	for dir = parent; !state.StoreOf(stateDir, dir).Exists(); dir = filepath.Dir(dir) {
		if dir == filepath.Dir(dir) {
			return "", "", fmt.Errorf("%s is not in a synced folder: run `tidemark sync` on its folder first", path)
		}
	}
	rel, _ = tree.Relative(dir, path)
	return dir, tree.Key(rel), nil
}
