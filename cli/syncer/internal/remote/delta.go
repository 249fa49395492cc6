package remote

import (
	"context"
	"iter"
	"slices"

	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/state"
	"tidemark/shared/drive"
)

// Delta is what brings the device's copy of the drive up to date.
type Delta struct {
	// Drive is another than was asked for if the drive had to be made anew, or has been renamed.
	Drive  drive.Drive
	Cursor state.Cursor
	// Full says that the items are all that the drive has, and replace the device's copy.
	Full bool
	// Merge says that the drive cannot vouch for what the baseline was agreed with.
	Merge bool
	// Lost holds blocks that the drive wants sent again.
	Lost     []string
	Features Features
	// Keyring is that of an encrypted drive, as the server has it.
	Keyring string

	pages [][]drive.Item
}

// OwnFeatures are those that a client of this package must list.
var OwnFeatures = []string{drive.FeatureCodecs, drive.FeatureChunks, drive.FeatureEncryption, drive.FeatureCare}

// Features is what may be used on a drive.
type Features struct {
	// Marks is privacy and conflict marks, Codecs compressed blocks, Chunks cutting by content, and Care [drive.FeatureCare].
	Marks, Codecs, Chunks, Care bool
}

// Len returns the number of items.
func (d *Delta) Len() (n int) {
	for _, page := range d.pages {
		n += len(page)
	}
	return n
}

// Items yields the changed items, oldest first. A full listing is large, so it lets go of each page
// behind it and can be read only once.
func (d *Delta) Items() iter.Seq[drive.Item] {
	return func(yield func(drive.Item) bool) {
		for i, page := range d.pages {
			if d.Full {
				d.pages[i] = nil
			}
			for _, item := range page {
				if !yield(item) {
					return
				}
			}
		}
	}
}

// Fetch reads the delta, falling back to a full listing when the token or the stamp is refused. dir is
// the folder, for messages.
func (c Conn) Fetch(ctx context.Context, from state.Cursor, dir string) (*Delta, error) {
	if c.Drive.ID == "" {
		return &Delta{Drive: c.Drive, Full: true}, nil
	}
	merge := false
	for attempt := 0; ; attempt++ {
		delta, err := c.list(ctx, from)
		switch code := Code(err); {
		case err == nil:
			delta.Merge = merge
			return delta, nil
		case attempt == 3:
			return nil, err
		case code == drive.CodeTokenExpired:
			from.Token = ""
		case code == drive.CodeUnknownStamp:
			from, merge = state.Cursor{}, true
		case code == drive.CodeDriveNotFound:
			if c.Drive, err = c.findAgain(ctx, dir); err != nil {
				return nil, err
			}
			from, merge = state.Cursor{}, true
		default:
			return nil, err
		}
	}
}

// findAgain makes the drive anew after the database was restored to a time before it existed. On any
// other server, or for any other owner, it refuses.
func (c Conn) findAgain(ctx context.Context, dir string) (drive.Drive, error) {
	found, err := c.Client.Drive(ctx, drive.DriveRequest{Name: c.Drive.Name, Realm: c.Drive.Realm, Create: !c.DryRun, KeyID: c.Key.ID(), Keyring: c.Keyring})
	if Code(err) == drive.CodeDriveNotFound {
		err = fault.Unsafef("%s was synced with a drive %q that is not here: the server or the token's owner is another. Nothing was changed. "+
			"Check the server and token. If its database was lost, run `tidemark recover` there first. "+
			"Otherwise `tidemark sync --reset` merges the folder with this server's drive, deleting nothing",
			dir, c.Drive.Name)
	}
	c.Drive.ID = found.ID // The listing shows whether it has the right key.
	return c.Drive, err
}

func (c Conn) list(ctx context.Context, from state.Cursor) (*Delta, error) {
	delta := &Delta{Drive: c.Drive, Cursor: from, Full: from.Token == ""}
	for more := true; more; {
		page, err := c.Client.DriveDelta(ctx, drive.DeltaRequest{DriveID: c.Drive.ID, Token: delta.Cursor.Token, Stamp: delta.Cursor.Stamp})
		if err != nil {
			return nil, err
		}
		if page.KeyID != c.Key.ID() {
			return nil, fault.OtherKey(c.Drive.Name, c.Key.ID(), page.KeyID)
		}
		for i := range page.Items {
			if item := &page.Items[i]; item.Deleted {
				item.Entry = drive.Entry{ID: item.ID}
			} else if err := c.Open(item); err != nil {
				return nil, err
			}
		}
		// Only a holder of the key can rename an encrypted drive.
		if page.Name != c.Drive.Name && drive.CheckName(page.Name) == nil && (c.Key == nil || c.Key.HasSigned(page.Keyring, page.Name)) {
			delta.Drive.Name = page.Name
		}
		has := func(feature string) bool { return slices.Contains(page.Features, feature) }
		delta.Features = Features{Marks: has(drive.FeatureMarks), Codecs: has(drive.FeatureCodecs), Chunks: has(drive.FeatureChunks), Care: has(drive.FeatureCare)}
		delta.pages, delta.Keyring = append(delta.pages, page.Items), page.Keyring
		delta.Cursor, delta.Lost, more = state.Cursor{Token: page.Token, Stamp: page.Stamp}, page.Lost, page.More
	}
	return delta, nil
}
