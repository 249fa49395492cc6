// Package drives works on drives without a synced folder: it lists, renames, extracts, checks and purges them.
// Its errors match those of package syncer.
package drives

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"tidemark/cli/syncer"
	"tidemark/cli/syncer/internal/bind"
	"tidemark/cli/syncer/internal/crypt"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/keys"
	"tidemark/cli/syncer/internal/remote"
	"tidemark/internal/human"
	"tidemark/shared/api"
	"tidemark/shared/drive"
)

// Owner is all the drives that a client can reach.
type Owner struct {
	config syncer.Config
}

// Of uses the client, the state folder, the passphrase and the progress of config.
func Of(config syncer.Config) Owner {
	config.Client = config.Client.WithFeatures(remote.OwnFeatures...)
	return Owner{config: config}
}

func (o Owner) bindConfig() bind.Config {
	return bind.Config{StateDir: o.config.StateDir, Client: o.config.Client, Encryption: bind.Encryption{Passphrase: o.config.Passphrase, Ask: o.config.AskPassphrase}}
}

// List returns the drives by name. The devices of an encrypted one have no names unless this machine has its key.
func (o Owner) List(ctx context.Context) ([]drive.Info, error) {
	list, err := o.config.Client.Drives(ctx)
	if p, ok := err.(*api.Problem); ok && (p.Status == http.StatusNotFound || p.Status == http.StatusMethodNotAllowed) { //nolint:errorlint // The client does not wrap it.
		return nil, fmt.Errorf("the server is too old for this; upgrade Tidemark there: %w", err)
	} else if err != nil {
		return nil, err
	}
	for _, info := range list.Drives {
		if info.KeyID == "" {
			continue
		}
		saved, err := keys.In(o.config.StateDir).Load(info.KeyID)
		if err != nil {
			return nil, err
		}
		for i, d := range info.Devices {
			info.Devices[i].Name = ""
			if saved.Key != nil {
				info.Devices[i].Name, _ = saved.Key.OpenLabel(d.Name) // A forged name is none.
			}
		}
	}
	slices.SortFunc(list.Drives, func(a, b drive.Info) int {
		if a.Name != b.Name {
			return strings.Compare(a.Name, b.Name)
		}
		return b.DeletedAt.Compare(a.DeletedAt)
	})
	return list.Drives, nil
}

// Find returns the drive of a name, or with deleted the last of that name to have been deleted.
func (o Owner) Find(ctx context.Context, name string, deleted bool) (drive.Info, error) {
	all, err := o.List(ctx)
	if err != nil {
		return drive.Info{}, err
	}
	var names []string
	for _, info := range all {
		if info.DeletedAt.IsZero() == deleted {
			continue
		} else if info.Name == name {
			return info, nil
		}
		names = append(names, info.Name)
	}
	switch taken := slices.ContainsFunc(all, func(info drive.Info) bool { return info.Name == name }); {
	case taken && deleted:
		return drive.Info{}, fmt.Errorf("drive %q is not deleted", name)
	case taken:
		return drive.Info{}, fmt.Errorf("drive %q has been deleted; `tidemark drives undelete` brings it back", name)
	case deleted:
		return drive.Info{}, fmt.Errorf("no deleted drive %q can be brought back; `tidemark drives` lists those that can", name)
	case len(names) == 0:
		return drive.Info{}, fmt.Errorf("there is no drive %q, nor any other; check the server and the token", name)
	default:
		return drive.Info{}, fmt.Errorf("there is no drive %q; did you mean %q?", name, human.Nearest(name, names))
	}
}

// Drive is one drive, with its key.
type Drive struct {
	owner Owner
	conn  remote.Conn
	// hasForgotten says that versions have expired or been purged.
	hasForgotten bool
}

// Open opens the drive of a name. For an encrypted one whose key this machine lacks, it needs the passphrase.
func (o Owner) Open(ctx context.Context, name string) (*Drive, error) {
	info, err := o.Find(ctx, name, false)
	if err != nil {
		return nil, err
	}
	return o.open(ctx, info)
}

// OpenBound opens the drive that a folder syncs with.
func (o Owner) OpenBound(ctx context.Context, folder *syncer.Folder) (*Drive, error) {
	bound, err := folder.Drive(ctx)
	if err != nil {
		return nil, err
	}
	all, err := o.List(ctx)
	if err != nil {
		return nil, err
	}
	switch i := slices.IndexFunc(all, func(info drive.Info) bool { return info.ID == bound.ID && info.DeletedAt.IsZero() }); {
	case i < 0:
		return nil, fmt.Errorf("the folder's drive %q is deleted, or not on this server; `tidemark drives` lists those that are", bound.Name)
	case all[i].KeyID != bound.KeyID:
		return nil, fault.OtherKey(bound.Name, bound.KeyID, all[i].KeyID)
	case bound.KeyID == "":
		return o.with(all[i], nil), nil
	default:
		return o.open(ctx, all[i])
	}
}

func (o Owner) open(ctx context.Context, found drive.Info) (*Drive, error) {
	key, err := bind.Open(ctx, o.bindConfig(), found.Drive)
	if err != nil {
		return nil, err
	}
	return o.with(found, key), nil
}

func (o Owner) with(found drive.Info, key *crypt.Key) *Drive {
	conn := remote.Conn{Client: o.config.Client, Drive: found.Drive, Key: key, PageSize: drive.MaxPageItems, Workers: 4, Care: true}
	return &Drive{owner: o, conn: conn, hasForgotten: found.Purged || !found.ForgottenAt.IsZero()}
}

// Name returns the drive's name.
func (d *Drive) Name() string { return d.conn.Drive.Name }

// Rename gives the drive another name. Its devices carry on.
func (d *Drive) Rename(ctx context.Context, name string) error {
	if err := drive.CheckName(name); err != nil {
		return fault.Usagef("%q cannot name a drive: %v", name, err)
	}
	req := drive.RenameRequest{DriveID: d.conn.Drive.ID, Name: name}
	if d.conn.Key != nil {
		ring, err := crypt.ParseKeyring(d.conn.Drive.Keyring)
		if err != nil {
			return err
		}
		req.Keyring = d.conn.Key.Sign(ring, name)
	}
	return d.conn.Client.RenameDrive(ctx, req)
}
