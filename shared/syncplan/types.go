// Package syncplan decides what a sync must do. It compares, path by path, what is on a device, what
// is in the drive, and what the two last agreed on. It does no I/O and reads no clock.
package syncplan

// Type is the kind of thing at a path.
type Type string

// The things that sync.
const (
	File    Type = "file"
	Folder  Type = "folder"
	Symlink Type = "symlink"
)

// State is what one side holds at a path now.
type State struct {
	Type       Type   `json:"type" enum:"file,folder,symlink"`
	Hash       string `json:"hash,omitempty" doc:"Empty for a folder."`
	Executable bool   `json:"executable,omitempty"`
	Touched    bool   `json:"touched,omitempty" doc:"The modification time differs from this side's baseline."`
}

// Baseline is what each side held when the path was last in sync. A side is only ever compared with
// its own record, so a disk that cannot store the executable bit does not look edited.
type Baseline struct {
	Type             Type   `json:"type" enum:"file,folder,symlink"`
	LocalHash        string `json:"local_hash,omitempty"`
	RemoteHash       string `json:"remote_hash,omitempty"`
	LocalExecutable  bool   `json:"local_executable,omitempty"`
	RemoteExecutable bool   `json:"remote_executable,omitempty"`
}

// PathView is all that is known of one path. A nil side holds nothing there.
type PathView struct {
	Path     string    `json:"path" doc:"Relative to the folder, with forward slashes, in NFC."`
	Local    *State    `json:"local,omitempty"`
	Remote   *State    `json:"remote,omitempty"`
	Baseline *Baseline `json:"baseline,omitempty"`
	Pinned   bool      `json:"pinned,omitempty" doc:"The folder holds, at any depth, something that is left out of the sync, so it cannot be deleted."`
	Stale    bool      `json:"stale,omitempty" doc:"The drive has changed since remote was read."`
}

// Kind names what an action does.
type Kind string

// The actions. Upload and Download also replace a file with a symlink, or the reverse.
const (
	Upload             Kind = "upload"
	Download           Kind = "download"
	CreateLocalFolder  Kind = "create_local_folder"
	CreateRemoteFolder Kind = "create_remote_folder"
	DeleteLocal        Kind = "delete_local"
	DeleteRemote       Kind = "delete_remote"
	// SetLocal and SetRemote carry over the executable bit and the modification time.
	SetLocal  Kind = "set_local"
	SetRemote Kind = "set_remote"
	// Adopt records that the two sides already agree, and Forget that both have deleted the path.
	Adopt  Kind = "adopt"
	Forget Kind = "forget"
	// KeepBoth moves the local version to another name and forgets the path, after which both
	// versions are new files that sync in the ordinary way.
	KeepBoth Kind = "keep_both"
	// HoldLocal and HoldRemote leave a pinned folder on that side, though the other has deleted it.
	HoldLocal  Kind = "hold_local"
	HoldRemote Kind = "hold_remote"
	// Defer leaves the path and all below it until the device has caught up with the drive.
	Defer Kind = "defer"
)

// Conflict names how two sides collided.
type Conflict string

// The kinds of conflict. A file against a folder is EditEdit or CreateCreate.
const (
	EditEdit     Conflict = "edit_edit"
	EditDelete   Conflict = "edit_delete"
	CreateCreate Conflict = "create_create"
)

// Action is one step of a plan.
type Action struct {
	Kind       Kind     `json:"kind"`
	Path       string   `json:"path"`
	Type       Type     `json:"type,omitempty" doc:"What is made or deleted."`
	Conflict   Conflict `json:"conflict,omitempty"`
	Executable bool     `json:"executable,omitempty" doc:"The merged executable bit of an upload or download."`
	Early      bool     `json:"early,omitempty" doc:"A delete that clears the way for a file in a folder's place, or the reverse."`
}
