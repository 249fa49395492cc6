package drive

import (
	"time"

	"tidemark/shared/objects"
	"tidemark/shared/syncplan"
)

// Drive names one synced tree.
type Drive struct {
	ID      string `json:"id"`
	Name    string `json:"name"`
	Realm   string `json:"realm,omitempty" doc:"Names this database and owner, and survives a restore from a backup."`
	KeyID   string `json:"key_id,omitempty" doc:"Names the key of an encrypted drive."`
	Keyring string `json:"keyring,omitempty" doc:"That key, wrapped so that only a passphrase or a recovery key opens it."`
}

// Entry is what an item is and where it stands.
type Entry struct {
	ID         string        `json:"id"`
	ParentID   string        `json:"parent_id,omitempty" doc:"root at the top of the drive."`
	Name       string        `json:"name,omitempty"`
	Type       syncplan.Type `json:"type,omitempty"`
	Hash       string        `json:"hash,omitempty" doc:"SHA-256 of a lone block or of a link's target; for several blocks, list: and the SHA-256 of their list."`
	Size       int64         `json:"size,omitempty"`
	Executable bool          `json:"executable,omitempty"`
	Mtime      time.Time     `json:"mtime,omitzero"`
	Target     string        `json:"target,omitempty" doc:"Where a symlink points."`
	Privacy    Privacy       `json:"privacy,omitempty" doc:"Who besides the owner may use a file or folder: group, or owner for nobody. Absent when public. In a change, absent keeps what the item has, and public clears it."`
	Conflict   *ConflictMark `json:"conflict,omitempty" doc:"In a change, absent keeps what the item has."`
	Sealed     string        `json:"sealed,omitempty" doc:"On an encrypted drive: the name, size, mode, time, target and marks, encrypted. name and hash are then keyed hashes, and size is rounded up."`
}

// Item is an entry as some commit left it.
type Item struct {
	Entry
	ETag      string    `json:"etag"`
	Version   int64     `json:"version" doc:"The item's place in the drive's change sequence."`
	ChangedAt time.Time `json:"changed_at"`
	Deleted   bool      `json:"deleted,omitempty"`
}

// Block is a piece of a file.
type Block struct {
	Hash   string `json:"hash"`
	Length int64  `json:"length"`
	Masked uint32 `json:"masked,omitempty" doc:"On an encrypted drive: the true length, encrypted. length is then rounded up."`
}

// PackedBlock is a block and where its bytes start in a pack.
type PackedBlock struct {
	Hash         string `json:"hash"`
	Offset       int64  `json:"offset"`
	Length       int64  `json:"length" doc:"As in the lists of blocks. Without a codec, this many plain bytes are at the offset."`
	Codec        string `json:"codec,omitempty" doc:"zstd or sealed. Only a client that lists the feature codecs is sent one."`
	StoredLength int64  `json:"stored_length,omitempty" doc:"With a codec, how many bytes are at the offset."`
	CRC          uint32 `json:"crc,omitempty" doc:"The CRC-32 of a sealed block as it is stored."`
}

// DriveRequest asks for a drive by name.
type DriveRequest struct {
	Name    string `json:"name"`
	Create  bool   `json:"create,omitempty" doc:"Make the drive if it does not exist."`
	Realm   string `json:"realm,omitempty" doc:"When given, any other realm has no such drive."`
	KeyID   string `json:"key_id,omitempty" doc:"With keyring: a drive that this request makes is encrypted."`
	Keyring string `json:"keyring,omitempty"`
}

// KeyringRequest wraps an encrypted drive's key anew.
type KeyringRequest struct {
	DriveID string `json:"drive_id"`
	KeyID   string `json:"key_id" doc:"It must be the drive's."`
	Keyring string `json:"keyring"`
}

// DeltaRequest asks what has changed.
type DeltaRequest struct {
	DriveID string `json:"drive_id"`
	Token   string `json:"token,omitempty" doc:"From the last page; empty for a full listing."`
	Stamp   string `json:"stamp,omitempty" doc:"The newest commit the device knows."`
}

// Delta is one page of changes. Only all pages together make a consistent tree.
type Delta struct {
	Name     string   `json:"name,omitempty" doc:"The drive's name, which may have been changed."`
	Items    []Item   `json:"items"`
	Token    string   `json:"token"`
	Stamp    string   `json:"stamp,omitempty" doc:"The drive's newest commit."`
	More     bool     `json:"more,omitempty"`
	Lost     []string `json:"lost,omitempty" doc:"Blocks whose bytes are gone from the store. A device that has them should send them again."`
	KeyID    string   `json:"key_id,omitempty" doc:"Names the key of an encrypted drive."`
	Keyring  string   `json:"keyring,omitempty" doc:"That key as it is wrapped now."`
	Features []string `json:"features,omitempty" doc:"What this server accepts that an older one refuses. marks: privacy and conflict in a change. codecs: compressed blocks. encryption: encrypted drives. care: held in a plan, deletion in a change, paging of children by name, and the routes that keep, check, purge and manage. chunks: no client that needs files cut at 4 MiB has used this drive for 30 days."`
}

// PlanView is a path view with what the drive needs to check it and to prepare its transfer.
type PlanView struct {
	syncplan.PathView
	ItemID string   `json:"item_id,omitempty"`
	ETag   string   `json:"etag,omitempty"`
	Blocks []string `json:"blocks,omitempty" doc:"The local file's block hashes, when it has more than one."`
}

// PlanRequest is one page of changed paths.
type PlanRequest struct {
	DriveID string     `json:"drive_id"`
	Stamp   string     `json:"stamp,omitempty"`
	Views   []PlanView `json:"views"`
	DryRun  bool       `json:"dry_run,omitempty" doc:"Return the actions alone."`
	Held    []Held     `json:"held,omitempty" doc:"States that the device may be about to delete or overwrite."`
}

// Plan answers one page of views.
type Plan struct {
	Actions  []syncplan.Action `json:"actions"`
	Stored   []string          `json:"stored,omitempty" doc:"Blocks of the uploads that need not be sent."`
	Lists    []BlockList       `json:"lists,omitempty" doc:"The blocks of each download that has more than one."`
	Packs    []PackSource      `json:"packs,omitempty" doc:"Where to fetch the downloads' blocks. For any left out, ask /v1/blocks/locate."`
	Deferred []string          `json:"deferred,omitempty" doc:"The paths to plan again: the drive has changed there, or this answer had no room for their blocks."`
	Unkept   []int             `json:"unkept,omitempty" doc:"The indexes in held of the states to send to /v1/drives/keep first: their versions have expired, or are over a day old."`
}

// BlocksRequest asks for the blocks of a file that has several.
type BlocksRequest struct {
	DriveID string `json:"drive_id"`
	Version int64  `json:"version" doc:"Present or past."`
}

// BlockList is the content of a file of several blocks.
type BlockList struct {
	Hash   string  `json:"hash"`
	Blocks []Block `json:"blocks"`
}

// PackSource is a presigned download of a pack, with the wanted blocks in it.
type PackSource struct {
	ID     string                `json:"id"`
	Get    objects.SignedRequest `json:"get"`
	Blocks []PackedBlock         `json:"blocks"`
}

// LocateRequest asks where blocks are.
type LocateRequest struct {
	Hashes []string `json:"hashes"`
	Verify bool     `json:"verify,omitempty" doc:"A download failed: look in the store, and mark what is gone or damaged as lost."`
}

// Locations answers a LocateRequest. A block that cannot be had is left out.
type Locations struct {
	Packs []PackSource `json:"packs"`
}

// PackRequest asks for leave to upload one pack.
type PackRequest struct {
	Size int64  `json:"size"`
	MD5  []byte `json:"md5"`
}

// PackUpload is a presigned PUT.
type PackUpload struct {
	ID  string                `json:"id"`
	Put objects.SignedRequest `json:"put"`
}

// PackCommit reports that a pack has been uploaded, and what is in it.
type PackCommit struct {
	ID     string        `json:"id"`
	Blocks []PackedBlock `json:"blocks"`
}

// Change makes, replaces, moves or deletes one item. All but a delete give the item's whole new state,
// except that an empty Privacy or a nil Conflict keeps what the item has. A new item with no Privacy
// takes that of the newest past version with its name and content in its folder, if there is one.
type Change struct {
	Entry
	IfMatch  string   `json:"if_match,omitempty" doc:"The item's etag; empty for a new item."`
	Delete   bool     `json:"delete,omitempty"`
	Blocks   []Block  `json:"blocks,omitempty" doc:"The content, when it is more than one block."`
	Source   int64    `json:"source,omitempty" doc:"In place of blocks: a version in this drive with the same hash."`
	Deletion Deletion `json:"deletion,omitempty" doc:"For a delete, if the device knows."`
}

// Deletion says what an item was deleted together with. A folder can take many commits to delete, at any distance in time.
type Deletion string

// The kinds of deletion. It is empty where the device did not know or say.
const (
	// Alone means that the item's folder was still there.
	Alone Deletion = "alone"
	// WithFolder means that the item's folder was gone too.
	WithFolder Deletion = "with_folder"
)

// CommitRequest is a set of changes that apply together or not at all.
type CommitRequest struct {
	DriveID string   `json:"drive_id"`
	Stamp   string   `json:"stamp,omitempty"`
	Changes []Change `json:"changes"`
}

// Commit reports an applied CommitRequest.
type Commit struct {
	Stamp        string    `json:"stamp" doc:"Also the new etag of every changed item."`
	FirstVersion int64     `json:"first_version" doc:"The first change's version; the others follow in order."`
	ChangedAt    time.Time `json:"changed_at"`
	TokenBefore  string    `json:"token_before" doc:"A device holding this delta token has missed nothing, and may take token."`
	Token        string    `json:"token"`
}

// Version is a state that an item has or once had.
type Version struct {
	Item
	ReplacedAt time.Time `json:"replaced_at,omitzero" doc:"Absent for the current state. With deleted, when the item was deleted."`
	Deletion   Deletion  `json:"deletion,omitempty" doc:"With deleted: alone, with_folder, or absent if that is not known."`
	Kept       bool      `json:"kept,omitempty" doc:"A copy of an older state, which a device gave up at replaced_at. It is listed only for a client with the feature care."`
	Incomplete bool      `json:"incomplete,omitempty" doc:"Something that was deleted together with this folder has expired."`
}

// VersionsRequest asks for the history of a path.
type VersionsRequest struct {
	DriveID string `json:"drive_id"`
	Path    string `json:"path"`
	Before  int64  `json:"before,omitempty" doc:"The last version of the previous page."`
}

// ChildrenRequest asks what some folders held in the past.
type ChildrenRequest struct {
	DriveID string    `json:"drive_id"`
	Parents []string  `json:"parents"`
	At      time.Time `json:"at"`
	Deleted bool      `json:"deleted,omitempty" doc:"List what has been deleted since at, and not what was there then."`
	All     bool      `json:"all,omitempty" doc:"List every state, present and past. It needs after."`
	After   string    `json:"after,omitempty" doc:"In place of before: start for the first page, and then each page's next. The pages are then in no useful order and may be empty, but each costs the same in a folder of any size."`
	Before  int64     `json:"before,omitempty" doc:"The last version of the previous page."`
}

// Versions is a page of versions, newest first.
type Versions struct {
	Versions []Version `json:"versions"`
	More     bool      `json:"more,omitempty"`
	Next     string    `json:"next,omitempty" doc:"For a request with after: where the next page starts."`
}

// Usage is the size of one drive.
type Usage struct {
	Drive
	Owner       string    `json:"owner"`
	Files       int64     `json:"files"`
	Bytes       int64     `json:"bytes" doc:"The size of the current files."`
	Versions    int64     `json:"versions" doc:"Past versions of files that can be restored."`
	StoredBytes int64     `json:"stored_bytes" doc:"The distinct blocks of the current files and past versions, before compression."`
	SavedBytes  int64     `json:"saved_bytes" doc:"How much more it would take to store every file and version whole."`
	ChangedAt   time.Time `json:"changed_at"`
	Deleted     bool      `json:"deleted,omitempty" doc:"The drive is deleted, and can still be brought back."`
	Outdated    bool      `json:"outdated,omitempty" doc:"The drive is large, so versions, stored_bytes and saved_bytes are those of an earlier time, or 0. The next daily check measures them."`
}

// UsageList is a page of drives, by database and id.
type UsageList struct {
	Drives      []Usage  `json:"drives"`
	Next        string   `json:"next,omitempty" doc:"Pass as after to get the next page."`
	Unreachable []string `json:"unreachable,omitempty" doc:"Owners whose own database did not answer, and whose drives are missing from this page."`
}
