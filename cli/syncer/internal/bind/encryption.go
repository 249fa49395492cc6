package bind

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"tidemark/cli/syncer/internal/crypt"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/keys"
	"tidemark/shared/api"
	"tidemark/shared/drive"
)

// Encryption is what the user says about a drive's key.
type Encryption struct {
	// Wanted says that the drive must be encrypted.
	Wanted bool
	// Passphrase may be a recovery key. If it is empty and one is needed, Ask is called, which may be nil.
	Passphrase string
	Ask        func(ctx context.Context, driveName string, isNew bool) (string, error)
	// Show is given the recovery key of a drive that has just been made.
	Show       func(driveName, recoveryKey string)
	WorkFactor int
}

func (e Encryption) passphrase(ctx context.Context, driveName string, isNew bool) (passphrase string, err error) {
	passphrase = e.Passphrase
	if passphrase == "" && e.Ask != nil {
		passphrase, err = e.Ask(ctx, driveName, isNew)
	}
	switch {
	case err != nil || passphrase != "":
		return passphrase, err
	case isNew:
		return "", fault.Usagef("the encrypted drive %q needs a passphrase: type one on a terminal, or set TIDEMARK_PASSPHRASE", driveName)
	default:
		return "", fault.Usagef("drive %q is encrypted: type its passphrase or recovery key on a terminal, or set TIDEMARK_PASSPHRASE to either", driveName)
	}
}

// errPlainDrive refuses to encrypt what the server has seen already.
func errPlainDrive(dir, driveName string) error {
	return fault.Unsafef("drive %q is not encrypted, and cannot become so. Nothing was sent. If you know it to be encrypted, its server is not to be trusted. "+
		"Otherwise, to copy it to an encrypted drive, sync the folder with it as usual, and then run `tidemark sync %s --reset --encrypt --drive %s`",
		driveName, shellWord(dir), shellWord(driveName+"-encrypted"))
}

func errNoLongerEncrypted(config Config, name string, saved keys.Saved) error {
	return fault.Unsafef("drive %q was encrypted, and now the server says that it is not. Nothing was sent. "+
		"If it really is another drive, move the old one's key, %s, out of its folder", name, keys.In(config.StateDir).Path(saved.Key.ID()))
}

// mustEncrypt is for a folder that is about to be bound to a drive which the server says is plain, or does
// not exist. It does not take the server's word for that: it reports true if the drive must be made with a
// key, and refuses one that exists without. hadKey says that the folder's last drive was encrypted.
func mustEncrypt(config Config, name string, exists, hadKey bool) (bool, error) {
	saved, err := keys.In(config.StateDir).Find(config.Client.URL(), name)
	switch {
	case err != nil:
		return false, err
	case !exists && (config.Encryption.Wanted || hadKey || saved.Key != nil):
		return true, nil
	case saved.Key != nil:
		return false, errNoLongerEncrypted(config, name, saved)
	case config.Encryption.Wanted:
		return false, errPlainDrive(config.Dir, name)
	case hadKey:
		return false, fault.Unsafef("%s has been synced with an encrypted drive, and drive %q is not encrypted. Nothing was sent. "+
			"If its files are to go there, copy them without %s to another folder, and sync that", config.Dir, name, ignore.MarkerName)
	case config.Encryption.Passphrase != "":
		return false, fault.Usagef("a passphrase is set, and drive %q would not be encrypted. Nothing was sent. "+
			"Add --encrypt, or unset TIDEMARK_PASSPHRASE for a plain drive", name)
	}
	return false, nil
}

// createEncrypted makes a drive with a new key. If another device is first, it joins that one's drive.
func createEncrypted(ctx context.Context, config Config, name string) (found drive.Drive, key *crypt.Key, err error) {
	if config.Encryption.Passphrase, err = config.Encryption.passphrase(ctx, name, true); err != nil {
		return found, nil, err
	}
	if crypt.IsRecoveryKey(config.Encryption.Passphrase) {
		return found, nil, fault.Unsafef("there is no drive %q for that recovery key to open. Nothing was made or sent. Check the drive's name, the server and the token", name)
	}
	key = crypt.NewKey()
	forPassphrase, passphraseErr := key.WrapForPassphrase(config.Encryption.Passphrase, config.Encryption.WorkFactor)
	recoveryKey, forRecovery, recoveryErr := key.WrapForRecovery()
	if err := cmp.Or(passphraseErr, recoveryErr); err != nil {
		return found, nil, fmt.Errorf("wrap the drive's key: %w", err)
	}
	keyring := key.Sign(crypt.Keyring{Passphrase: forPassphrase, Recovery: forRecovery}, name)
	found, err = config.Client.Drive(ctx, drive.DriveRequest{Name: name, Create: true, KeyID: key.ID(), Keyring: keyring})
	switch {
	case api.HasCode(err, api.CodeInvalid):
		return found, nil, fmt.Errorf("the server cannot make an encrypted drive; upgrade Tidemark there: %w", err)
	case err != nil:
		return found, nil, err
	case found.KeyID == "":
		return found, nil, errPlainDrive(config.Dir, name)
	case found.KeyID != key.ID():
		key, err = join(ctx, config, name, found)
		return found, key, err
	}
	config.Encryption.Show(name, recoveryKey)
	return found, key, Remember(config, key, name, keyring)
}

// join returns the key of an encrypted drive. A passphrase that was given is checked even if the machine has
// the key, so that a wrong one never seems to work.
func join(ctx context.Context, config Config, name string, found drive.Drive) (*crypt.Key, error) {
	key, err := unlock(ctx, config, name, found)
	switch {
	case errors.Is(err, crypt.ErrWrongPassphrase):
		return nil, fault.Unsafef("wrong passphrase or recovery key for drive %q. Nothing was sent. "+
			"Try again, or set a new passphrase with `tidemark passphrase` on a device that syncs the drive", name)
	case errors.Is(err, crypt.ErrBadKeyring):
		return nil, fault.Unsafef("drive %q cannot be opened: %v. Nothing was sent. "+
			"If you trust the server, `tidemark passphrase` on a device that syncs the drive stores it afresh", name, err)
	case err != nil:
		return nil, err
	}
	return key, Remember(config, key, name, found.Keyring)
}

func unlock(ctx context.Context, config Config, name string, found drive.Drive) (*crypt.Key, error) {
	ring, err := crypt.ParseKeyring(found.Keyring)
	if err != nil {
		return nil, err
	}
	saved, err := keys.In(config.StateDir).Load(found.KeyID)
	if err != nil {
		return nil, err
	} else if saved.Key != nil && config.Encryption.Passphrase == "" {
		return saved.Key, saved.Key.Verify(ring, name)
	}
	passphrase, err := config.Encryption.passphrase(ctx, name, false)
	if err != nil {
		return nil, err
	}
	key, err := ring.Unlock(passphrase, name)
	if err == nil && key.ID() != found.KeyID {
		err = crypt.ErrBadKeyring
	}
	return key, err
}

// Remember stores a key on this machine.
func Remember(config Config, key *crypt.Key, driveName, keyring string) error {
	if config.DryRun {
		return nil
	}
	return keys.In(config.StateDir).Save(keys.Saved{Key: key, Server: config.Client.URL(), Drive: driveName, Keyring: keyring})
}

// RefreshKeyring remembers the keyring that the server has now, if a holder of the key has signed it. Else a
// repair, or making the drive anew, would bring back a passphrase that another device has replaced.
func (r *Result) RefreshKeyring(config Config, driveName, keyring string) error {
	if r.Key == nil || keyring == r.Keyring || !r.Key.HasSigned(keyring, driveName) {
		return nil
	}
	r.Keyring = keyring
	return Remember(config, r.Key, driveName, keyring)
}

// KeyOf returns the key of the drive that a folder is bound to, which is nil for a plain one, and its keyring.
// If the machine has lost the key, it asks for the passphrase.
func KeyOf(ctx context.Context, config Config, bound drive.Drive) (key *crypt.Key, keyring string, err error) {
	if bound.KeyID == "" {
		if config.Encryption.Wanted {
			err = errPlainDrive(config.Dir, bound.Name)
		}
		return nil, "", err
	}
	saved, err := keys.In(config.StateDir).Load(bound.KeyID)
	if err != nil || saved.Key != nil {
		return saved.Key, saved.Keyring, err
	}
	found, err := Find(ctx, config, bound)
	if err != nil {
		return nil, "", fmt.Errorf("this machine has lost the key of drive %q, and needs its keyring from the server: %w", bound.Name, err)
	}
	key, err = join(ctx, config, found.Name, found)
	return key, found.Keyring, err
}
