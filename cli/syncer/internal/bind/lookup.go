package bind

import (
	"context"
	"fmt"

	"tidemark/cli/syncer/internal/crypt"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/keys"
	"tidemark/shared/drive"
)

// Names returns the name that a bound drive has on the server now, and the one that it had before, if any.
// Where the server cannot say, the next request shows why.
func Names(ctx context.Context, config Config, bound drive.Drive) (name, former string) {
	if bound.ID == "" {
		return bound.Name, ""
	}
	list, _ := config.Client.Drives(ctx)
	for _, info := range list.Drives {
		if info.ID == bound.ID && info.DeletedAt.IsZero() {
			return info.Name, info.FormerName
		}
	}
	return bound.Name, ""
}

// Find returns a bound drive as the server describes it now. It must have the key that the folder knows it by.
func Find(ctx context.Context, config Config, bound drive.Drive) (drive.Drive, error) {
	name, _ := Names(ctx, config, bound)
	found, err := config.Client.Drive(ctx, drive.DriveRequest{Name: name})
	if err != nil {
		return found, fmt.Errorf("find drive %q: %w", name, err)
	} else if found.KeyID != bound.KeyID {
		return found, fault.OtherKey(name, bound.KeyID, found.KeyID)
	}
	found.Name = name
	return found, nil
}

// Open returns the key of a drive that the server has described, for work that binds no folder. It is nil for a
// plain drive. A key that it has had to ask for is not remembered.
func Open(ctx context.Context, config Config, found drive.Drive) (*crypt.Key, error) {
	if found.KeyID != "" {
		config.DryRun = true
		return join(ctx, config, found.Name, found)
	}
	saved, err := keys.In(config.StateDir).Find(config.Client.URL(), found.Name)
	if err == nil && saved.Key != nil {
		err = errNoLongerEncrypted(config, found.Name, saved)
	} else if err == nil && config.Encryption.Passphrase != "" {
		err = fault.Usagef("a passphrase is set, and the server says that drive %q is not encrypted; if that is right, unset TIDEMARK_PASSPHRASE", found.Name)
	}
	return nil, err
}
