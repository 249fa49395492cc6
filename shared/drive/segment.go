package drive

import (
	"bytes"
	"compress/gzip"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"tidemark/shared/cleanup"
	"tidemark/shared/objects"
)

// The export is in docs/formats.md. Each of its objects is gzipped JSON Lines: a header, and then entries.

const (
	exportPrefix = "exports/"
	// manifestFolder stands where a segment has its drive's id.
	manifestFolder = "deployment"
	exportFormat   = 1
)

var (
	errNewerExport   = errors.New("the export was written by a later release; upgrade tidemark")
	errDamagedExport = errors.New("it is damaged")
)

type segmentHeader struct {
	Format int `json:"format"`
	// Previous is the key of the segment that this one continues, or empty at the start of a chain.
	Previous string `json:"previous,omitempty"`
	// Complete says that the chain up to here is the whole drive as Drive describes it.
	Complete bool `json:"complete"`
	// Revision orders the segments that one database has written for a drive.
	Revision int64          `json:"revision,omitempty"`
	Drive    *exportedDrive `json:"drive,omitempty"`
	// Keep is in a manifest only.
	Keep cleanup.Keep `json:"keep,omitempty"`
}

// exportedDrive has the columns of the table drive that cannot be worked out from the states.
type exportedDrive struct {
	ID          string `json:"id"`
	Owner       string `json:"owner"`
	Name        string `json:"name"`
	FormerName  string `json:"former_name"`
	KeyID       string `json:"key_id"`
	Keyring     string `json:"keyring"`
	Stamp       string `json:"stamp"`
	Seq         int64  `json:"seq"`
	Horizon     int64  `json:"horizon"`
	ChangedAt   int64  `json:"changed_at"`
	FixedCutsAt int64  `json:"fixed_cuts_at"`
	ForgottenAt int64  `json:"forgotten_at"`
	DeletedAt   int64  `json:"deleted_at"`
	Removal     int64  `json:"removal"`
}

// driveColumns are those of exportedDrive, by the names that both have.
var driveColumns = []string{
	"id", "owner", "name", "former_name", "key_id", "keyring", "stamp", "seq", "horizon", "changed_at", "fixed_cuts_at", "forgotten_at", "deleted_at", "removal",
}

// segmentEntry has one of its fields.
type segmentEntry struct {
	State  *Version      `json:"state,omitempty"`
	List   *exportedList `json:"list,omitempty"`
	Purged *purgedItem   `json:"purged,omitempty"`
	Pack   *ownedPack    `json:"pack,omitempty"`
	// Stamps are of commits that a purge may have left with no state.
	Stamps []string `json:"stamps,omitempty"`
}

type exportedList struct {
	Hash   string          `json:"hash"`
	Blocks json.RawMessage `json:"blocks"`
}

type purgedItem struct {
	ID      string `json:"id"`
	Through int64  `json:"through"`
}

// ownedPack is a pack whose id does not say whose it is.
type ownedPack struct {
	ID    string `json:"id"`
	Owner string `json:"owner"`
}

// segmentBody gathers entries.
type segmentBody struct {
	lines bytes.Buffer
	err   error
}

func (b *segmentBody) add(entry segmentEntry) {
	b.err = errors.Join(b.err, json.NewEncoder(&b.lines).Encode(entry))
}

// putSegment stores a header and a body under a new key in a folder of the export.
func putSegment(ctx context.Context, store objects.Store, folder string, header segmentHeader, body *segmentBody) (key string, size int, err error) {
	header.Format = exportFormat
	var data bytes.Buffer
	zip := gzip.NewWriter(&data)
	headerErr := json.NewEncoder(zip).Encode(header)
	_, bodyErr := body.lines.WriteTo(zip)
	if err := errors.Join(body.err, headerErr, bodyErr, zip.Close()); err != nil {
		return "", 0, fmt.Errorf("encode the export: %w", err)
	}
	key = exportPrefix + folder + "/" + randomHex(12) + ".jsonl.gz"
	if err := store.Put(ctx, key, data.Bytes(), "application/gzip"); err != nil {
		return "", 0, fmt.Errorf("store the export: %w", err)
	}
	return key, data.Len(), nil
}

// readSegment hands visit each entry. An error that is not the store's matches errDamagedExport or errNewerExport.
func readSegment(ctx context.Context, store objects.Store, key string, visit func(segmentEntry)) (segmentHeader, error) {
	body, err := store.Get(ctx, key, objects.Range{})
	if err != nil {
		return segmentHeader{}, err
	}
	defer func() { _ = body.Close() }()
	data, err := io.ReadAll(body)
	if err != nil {
		return segmentHeader{}, err
	}
	return decodeSegment(data, visit)
}

func decodeSegment(data []byte, visit func(segmentEntry)) (header segmentHeader, err error) {
	zip, err := gzip.NewReader(bytes.NewReader(data))
	if err != nil {
		return header, errDamagedExport
	}
	lines := json.NewDecoder(zip)
	if err := lines.Decode(&header); header.Format > exportFormat {
		return header, errNewerExport
	} else if err != nil || header.Format < 1 {
		return header, errDamagedExport
	}
	for {
		var entry segmentEntry
		if err := lines.Decode(&entry); errors.Is(err, io.EOF) {
			return header, nil
		} else if err != nil {
			return header, errDamagedExport
		}
		// No database has written such a state.
		if v := entry.State; v != nil && (v.ChangedAt.IsZero() || (v.Kept && v.ReplacedAt.IsZero())) {
			return header, errDamagedExport
		}
		visit(entry)
	}
}
