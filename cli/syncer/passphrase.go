package syncer

import (
	"context"
	"fmt"

	"tidemark/cli/syncer/internal/bind"
	"tidemark/cli/syncer/internal/crypt"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/shared/drive"
)

// SetPassphrase gives the folder's encrypted drive another passphrase, and returns the drive's name. It calls
// choose once it knows that it can. The drive's key stays the same, so no data is sent and other devices carry on.
func (f *Folder) SetPassphrase(ctx context.Context, choose func(driveName string) (string, error)) (driveName string, err error) {
	return f.editKeyring(ctx, func(key *crypt.Key, ring *crypt.Keyring, driveName string) error {
		passphrase, err := choose(driveName)
		if err != nil {
			return err
		} else if passphrase == "" {
			return fault.Usagef("the new passphrase is empty, so nothing was changed")
		}
		ring.Passphrase, err = key.WrapForPassphrase(passphrase, f.workFactor)
		return err
	})
}

// ReplaceRecoveryKey gives the folder's encrypted drive another recovery key, and returns it with the drive's name.
func (f *Folder) ReplaceRecoveryKey(ctx context.Context) (driveName, recoveryKey string, err error) {
	driveName, err = f.editKeyring(ctx, func(key *crypt.Key, ring *crypt.Keyring, _ string) (err error) {
		recoveryKey, ring.Recovery, err = key.WrapForRecovery()
		return err
	})
	if err != nil {
		return driveName, "", err
	}
	return driveName, recoveryKey, nil
}

func (f *Folder) editKeyring(ctx context.Context, edit func(key *crypt.Key, ring *crypt.Keyring, driveName string) error) (string, error) {
	head, err := f.store.Head(ctx)
	name := head.Drive.Name
	if err != nil {
		return name, err
	} else if head.Drive.KeyID == "" {
		return name, fault.Usagef("%s does not sync with an encrypted drive; `tidemark sync --encrypt` makes one", f.config.Dir)
	}
	config := f.bindConfig(nil, Options{})
	key, remembered, err := bind.KeyOf(ctx, config, head.Drive)
	if err != nil {
		return name, err
	}
	found, err := bind.Find(ctx, config, head.Drive)
	if err != nil {
		return name, err
	}
	// The new keyring is signed for the name, which a server must not choose.
	if found.Name != name && key.HasSigned(found.Keyring, found.Name) {
		name = found.Name
	}
	// The server's may be newer than the remembered one, but nothing is signed that was not signed before.
	if key.HasSigned(found.Keyring, name) {
		remembered = found.Keyring
	}
	ring, _ := crypt.ParseKeyring(remembered) // If both are damaged, the edited half still opens the drive.
	if err := edit(key, &ring, name); err != nil {
		return name, err
	}
	keyring := key.Sign(ring, name)
	// This comes first, since after the server's change a new recovery key must be shown whatever happens.
	if err := bind.Remember(config, key, name, keyring); err != nil {
		return name, err
	}
	if err := f.config.Client.SetDriveKeyring(ctx, drive.KeyringRequest{DriveID: found.ID, KeyID: key.ID(), Keyring: keyring}); err != nil {
		return name, fmt.Errorf("%w. The server may have made the change all the same, so run this again until it succeeds", err)
	}
	return name, nil
}
