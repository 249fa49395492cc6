package syncer

import (
	"sync/atomic"

	"tidemark/shared/syncplan"
)

// Report says what a sync did, or in a dry run what it would do. The counts are of files and links,
// but a moved folder counts as one move.
type Report struct {
	Dir    string `json:"dir"`
	Drive  string `json:"drive"`
	DryRun bool   `json:"dry_run"`
	// Merged says that the drive had lost commits, so that nothing was deleted or reverted.
	Merged bool `json:"merged"`
	// Joined says that a first sync found a drive of the folder's name, and mixed their different files.
	Joined bool `json:"joined"`

	Uploaded      int `json:"uploaded"`
	Downloaded    int `json:"downloaded"`
	Moved         int `json:"moved"`
	DeletedLocal  int `json:"deleted_local"`
	DeletedRemote int `json:"deleted_remote"`
	// Updated counts changes of only the executable bit or the modification time.
	Updated int `json:"updated"`
	// Folders counts the folders made or deleted, on either side.
	Folders   int `json:"folders"`
	Conflicts int `json:"conflicts"`

	BytesSent     int64 `json:"bytes_sent"`
	BytesReceived int64 `json:"bytes_received"`

	// Planned lists a dry run's actions.
	Planned []Planned `json:"planned,omitempty"`
	// Failures are the paths that should have synced and did not.
	Failures []Problem `json:"failures"`
	// Skipped are sockets, pipes and devices, which never sync.
	Skipped []Problem `json:"skipped,omitempty"`
}

// Planned is one thing that a sync would do.
type Planned struct {
	// Action is a [syncplan.Kind], move_local or move_remote.
	Action   string            `json:"action"`
	Path     string            `json:"path"`
	From     string            `json:"from,omitempty"`
	Conflict syncplan.Conflict `json:"conflict,omitempty"`
}

// Problem is a path and what is wrong with it.
type Problem struct {
	Path   string `json:"path"`
	Reason string `json:"reason"`
}

// Changes returns how many things were changed.
func (r *Report) Changes() int {
	return r.Uploaded + r.Downloaded + r.Moved + r.DeletedLocal + r.DeletedRemote + r.Updated + r.Folders + r.Conflicts
}

func (r *Report) count(a syncplan.Action) {
	if a.Conflict != "" {
		r.Conflicts++
	}
	switch {
	case !changes(a) || a.Kind == syncplan.KeepBoth:
	case a.Type == syncplan.Folder:
		r.Folders++
	case a.Kind == syncplan.Upload:
		r.Uploaded++
	case a.Kind == syncplan.Download:
		r.Downloaded++
	case a.Kind == syncplan.DeleteLocal:
		r.DeletedLocal++
	case a.Kind == syncplan.DeleteRemote:
		r.DeletedRemote++
	default:
		r.Updated++
	}
}

// changes reports whether an action touches the folder or the drive.
func changes(a syncplan.Action) bool {
	switch a.Kind {
	case syncplan.Adopt, syncplan.Forget, syncplan.Defer, syncplan.HoldLocal, syncplan.HoldRemote:
		return false
	default:
		return true
	}
}

// Progress is how far one phase of a sync has come, in bytes.
type Progress struct {
	// Phase is "reading", "uploading" or "downloading".
	Phase       string
	Done, Total int64
}

// meter counts the bytes of one phase.
type meter struct {
	report func(Progress)
	phase  string
	total  int64
	done   atomic.Int64
}

func (f *Folder) meter(phase string, total int64) *meter {
	return &meter{report: f.config.Progress, phase: phase, total: total}
}

func (m *meter) add(n int64) {
	if done := m.done.Add(n); m.report != nil {
		m.report(Progress{Phase: m.phase, Done: min(done, m.total), Total: m.total})
	}
}
