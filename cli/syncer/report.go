package syncer

import (
	"cmp"
	"slices"

	"tidemark/cli/syncer/internal/apply"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/reconcile"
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
	// Created says that a first sync found no drive of that name, and made one.
	Created bool `json:"created,omitempty"`
	// Encrypted says so of the drive. RecoveryKey is set by the sync that made it, and cannot be had again.
	Encrypted   bool   `json:"encrypted,omitempty"`
	RecoveryKey string `json:"recovery_key,omitempty"`
	// Held, in a watch, describes the deletes that wait for the user's word.
	Held string `json:"held,omitempty"`

	Uploaded      int `json:"uploaded"`
	Downloaded    int `json:"downloaded"`
	Moved         int `json:"moved"`
	DeletedLocal  int `json:"deleted_local"`
	DeletedRemote int `json:"deleted_remote"`
	// Updated counts changes of only the mode or the modification time.
	Updated int `json:"updated"`
	// Folders counts the folders made or deleted, on either side.
	Folders   int `json:"folders"`
	Conflicts int `json:"conflicts"`
	// StillOpen counts the uploaded and updated files that a program had open for writing.
	StillOpen int `json:"still_open,omitempty"`

	BytesSent     int64 `json:"bytes_sent"`
	BytesReceived int64 `json:"bytes_received"`

	// Planned lists a dry run's actions.
	Planned []Planned `json:"planned,omitempty"`
	// Failures are the paths that should have synced and did not.
	Failures []Problem `json:"failures"`
	// Skipped are sockets, pipes and devices, which never sync, and ignore files whose delete is not believed.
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

func (r *Report) add(c apply.Counts) {
	r.Uploaded += c.Uploaded
	r.Downloaded += c.Downloaded
	r.Moved += c.Moved
	r.DeletedLocal += c.DeletedLocal
	r.DeletedRemote += c.DeletedRemote
	r.Updated += c.Updated
	r.Folders += c.Folders
	r.Conflicts += c.Conflicts
	r.StillOpen += c.StillOpen
}

func (r *Report) addFailures(failures []fault.Failure) {
	for _, f := range failures {
		r.Failures = append(r.Failures, Problem{Path: f.Path, Reason: f.Reason()})
	}
	slices.SortStableFunc(r.Failures, func(a, b Problem) int { return cmp.Compare(a.Path, b.Path) })
}

// setProblems replaces those of an earlier cycle, which a later one has solved or found again.
func (r *Report) setProblems(result cycleResult) {
	r.Failures, r.Skipped, r.Held = []Problem{}, nil, result.held
	r.addFailures(result.failures)
	for _, path := range result.missingRules {
		r.Skipped = append(r.Skipped, Problem{Path: path, Reason: missingRulesWarning})
	}
	for _, path := range slices.Sorted(slices.Values(result.special)) {
		r.Skipped = append(r.Skipped, Problem{Path: path, Reason: "it is not a file, a folder or a symlink"})
	}
}

// addPlanned fills in the report of a dry run.
func (r *Report) addPlanned(changes reconcile.Changes, actions []syncplan.Action) {
	var counts apply.Counts
	for _, m := range changes.Moves {
		if m.Kind == reconcile.MoveLocal || m.Kind == reconcile.MoveRemote {
			counts.Moved++
			r.Planned = append(r.Planned, Planned{Action: string(m.Kind), Path: m.To, From: m.From})
		}
	}
	for _, change := range changes.Privacy {
		kind := syncplan.SetLocal
		if change.ToDrive {
			kind = syncplan.SetRemote
		}
		counts.Updated++
		r.Planned = append(r.Planned, Planned{Action: string(kind), Path: change.Local.Path()})
	}
	for _, a := range actions {
		if apply.Changes(a) {
			counts.Add(a)
			r.Planned = append(r.Planned, Planned{Action: string(a.Kind), Path: a.Path, Conflict: a.Conflict})
		}
	}
	r.add(counts)
}

// Progress is how far one phase of a sync has come, in bytes.
type Progress struct {
	// Phase is "reading", "uploading" or "downloading".
	Phase       string
	Done, Total int64
}
