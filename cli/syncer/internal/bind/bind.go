// Package bind makes sure that a folder is the one that its stored state describes, and ties a new
// folder to a drive.
package bind

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"tidemark/cli/internal/synced"
	"tidemark/cli/syncer/internal/crypt"
	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/state"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/api"
	"tidemark/shared/client"
	"tidemark/shared/drive"
)

// Config says which folder to bind.
type Config struct {
	// Dir is the real path of Root.
	Dir      string
	Root     *disk.Root
	StateDir string
	Store    *state.Store
	Client   *client.Client
	// Drive is the name that the user gave, if any.
	Drive string
	// Reset binds the folder anew. With DryRun nothing is written or made.
	Reset, DryRun bool
	Encryption    Encryption
	// Choice is what the user is about to leave out or take in.
	Choice synced.Choice
}

// Result is the tie between folder, state and drive. After an error it has at most the drive's name.
type Result struct {
	state.Head
	// New says that the folder has just been bound, and so has no baseline. In a dry run that is not
	// stored, and the drive's id is empty if the drive does not exist yet.
	New bool
	// NameGuessed says that only the folder's own name chose the drive.
	NameGuessed bool
	// Created says that this bind made the drive, or in a dry run would make it.
	Created bool
	// Encrypted says so of the drive. Key is nil if not, or if a dry run has not made the drive.
	Encrypted bool
	Key       *crypt.Key
	// Keyring is what the drive would be made anew with.
	Keyring string

	// unmarked says that a dry run has left a displaced or shadowed marker as it was.
	unmarked bool
}

// Bind checks the tie, or makes it.
func Bind(ctx context.Context, config Config) (Result, error) {
	top, err := config.Root.Lstat("")
	if err != nil {
		return Result{}, err
	}
	if !config.Store.Exists() && !config.DryRun {
		if err := followRename(ctx, config, top.Inode); err != nil {
			return Result{}, err
		}
	}
	head, err := config.Store.Head(ctx)
	if err != nil {
		return Result{}, err
	}
	if head.MarkerID != "" && config.Reset && !config.Choice.Empty() {
		return Result{Head: head}, errResetWithChoice(config.Dir)
	}
	if head.MarkerID == "" || config.Reset {
		head.Drive.Name, _ = Names(ctx, config, head.Drive)
		return bindAnew(ctx, config, head.Drive, top.Inode)
	}
	if config.Drive != "" && config.Drive != head.Drive.Name {
		// A script may have the name from before a rename, or from after one that this folder has not heard of.
		if name, former := Names(ctx, config, head.Drive); config.Drive != name && config.Drive != former {
			return Result{Head: head}, fault.Unsafef("%s syncs with drive %q. To merge it with drive %q instead, add --reset", config.Dir, name, config.Drive)
		}
	}
	key, keyring, err := KeyOf(ctx, config, head.Drive)
	if err != nil {
		return Result{Head: head}, err
	}
	result, err := bindAgain(ctx, config, head, top.Inode)
	result.Encrypted, result.Key, result.Keyring = key != nil, key, keyring
	return result, err
}

// bindAgain checks the marker of a folder that has been synced, and repairs or moves it if need be.
func bindAgain(ctx context.Context, config Config, head state.Head, inode uint64) (Result, error) {
	result := Result{Head: head}
	m, readErr := readMarker(config.Root)
	stop := cmp.Or(judgeMarker(m, readErr, head.Binding), checkState(m, head.Binding))
	switch {
	case displaced(m, readErr, head.Binding):
		repaired, err := repairMarker(ctx, config, head.Binding, inode)
		if err != nil || !repaired {
			return result, cmp.Or(err, stop)
		}
		result.unmarked = config.DryRun
	case shadowed(config.Root, m, readErr, head.Binding):
		if config.DryRun {
			result.unmarked = true
			return result, nil
		}
		if err := removeMarker(config.Root, gitMarker); err != nil {
			return result, err
		}
		return bindAgain(ctx, config, head, inode)
	case stop != nil || config.DryRun:
		return result, stop
	default:
		binding, moved := Relocate(config.Root, head.Binding)
		if !moved {
			return result, nil
		}
		if err := config.Store.Save(ctx, state.Update{Binding: &binding}); err != nil {
			return result, err
		}
	}
	var err error
	result.Head, err = config.Store.Head(ctx)
	return result, err
}

func bindAnew(ctx context.Context, config Config, earlier drive.Drive, inode uint64) (Result, error) {
	old, _ := readMarker(config.Root) // Without one there is only no name to go by.
	known := cmp.Or(config.Drive, earlier.Name, old.Drive)
	name := cmp.Or(known, filepath.Base(config.Dir))
	if err := drive.CheckName(name); err != nil {
		return Result{}, fault.Usagef("%q cannot name a drive (%v): choose a name with --drive", name, err)
	}
	if err := checkNotInside(config.StateDir, config.Dir, name); err != nil {
		return Result{}, err
	}
	result := Result{New: true, NameGuessed: known == ""}
	result.Binding = state.Binding{Path: config.Dir, Inode: inode, MarkerID: drive.NewID(), Drive: drive.Drive{Name: name}}
	found, err := config.Client.Drive(ctx, drive.DriveRequest{Name: name})
	missing := api.HasCode(err, drive.CodeDriveNotFound)
	if err != nil && !missing {
		return result, err
	}
	if err := checkLeftOut(ctx, config, earlier, found, name); err != nil {
		return Result{}, err
	}
	if result.NameGuessed {
		if err := checkGuessedName(config.StateDir, config.Dir, name, !missing); err != nil {
			return Result{}, err
		}
	}
	if err := result.take(ctx, config, found, !missing, earlier.KeyID != "" || old.Encrypted); err != nil || config.DryRun {
		return result, err
	}
	if _, err := config.Store.DB(ctx); err != nil {
		return result, err
	}
	// The marker goes first: a binding without its marker would stop every later sync.
	result.Binding, err = placeMarker(config.Root, result.Binding)
	if err != nil {
		return result, fmt.Errorf("mark the folder as synced: %w", err)
	}
	if old.path == topMarker && currentPlace(config.Root) == gitMarker {
		_ = config.Root.Remove(topMarker) // If there is one and it stays, nothing reads it.
	}
	return result, config.Store.Save(ctx, state.Update{Binding: &result.Binding, ClearBaseline: true, Snapshot: tree.NewDrive()})
}

// take gives a new binding its drive and that drive's key. It makes the drive unless it exists.
func (r *Result) take(ctx context.Context, config Config, found drive.Drive, exists, hadKey bool) (err error) {
	name := r.Drive.Name
	if r.Encrypted = found.KeyID != ""; !r.Encrypted {
		if r.Encrypted, err = mustEncrypt(config, name, exists, hadKey); err != nil {
			return err
		}
	}
	switch {
	case exists && r.Encrypted:
		r.Key, err = join(ctx, config, name, found)
	case exists, config.DryRun:
	case r.Encrypted:
		found, r.Key, err = createEncrypted(ctx, config, name)
	default:
		if found, err = config.Client.Drive(ctx, drive.DriveRequest{Name: name, Create: true}); err == nil && found.KeyID != "" {
			err = fault.OtherKey(name, "", found.KeyID)
		}
	}
	if err == nil {
		r.Drive, r.Keyring, r.Created = drive.Drive{ID: found.ID, Name: name, Realm: found.Realm, KeyID: r.Key.ID()}, found.Keyring, !exists
	}
	return err
}

// followRename takes over the database of a folder that has been renamed to this one's path. A copy
// has the marker too, but another inode; it may be incomplete, so it starts afresh.
func followRename(ctx context.Context, config Config, inode uint64) error {
	m, err := readMarker(config.Root)
	if err != nil {
		return nil //nolint:nilerr // A folder with no marker has no past.
	}
	entries, _ := os.ReadDir(config.StateDir)
	for _, entry := range entries {
		path := filepath.Join(config.StateDir, entry.Name())
		if filepath.Ext(path) != ".db" {
			continue
		}
		db, err := state.Open(ctx, path)
		if err != nil {
			continue
		}
		old, err := db.Head(ctx)
		if errors.Join(err, db.Close()) != nil || old.MarkerID != m.ID || old.Inode != inode {
			continue
		}
		if hasMarker(old.Path) {
			continue
		}
		if taken, err := takeOver(ctx, config, path, old.Binding); taken || err != nil {
			return err
		}
	}
	return nil
}

// takeOver makes the database at path the folder's own, unless a process other than the service has it open.
func takeOver(ctx context.Context, config Config, path string, binding state.Binding) (taken bool, err error) {
	old := synced.Place(strings.TrimSuffix(path, ".db"))
	release, err := old.Reclaim(ctx)
	if err != nil {
		return false, err
	}
	defer release()
	// The last to close the database removes its log. If that outlasts one more use, some process has it open.
	if _, bound := old.Load(ctx); !bound || exists(path+"-wal") {
		return false, nil
	}
	if err := os.Rename(path, config.Store.Path()); err != nil {
		return false, err
	}
	binding.Path = config.Dir
	if err := config.Store.Save(ctx, state.Update{Binding: &binding}); err != nil {
		return false, err
	}
	_ = old.Remove() // What is left there is never read.
	return true, nil
}

// hasMarker reports whether the folder at an absolute path has a marker, readable or not.
func hasMarker(dir string) bool {
	return exists(filepath.Join(dir, topMarker)) || exists(filepath.Join(dir, gitMarker))
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}
