package main

import (
	"context"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"tidemark/internal/human"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// fileVersion is a version as the command reports it. Its id is what restore takes.
type fileVersion struct {
	ID         string        `json:"id"`
	State      string        `json:"state"`
	Name       string        `json:"name"`
	Type       syncplan.Type `json:"type"`
	Size       int64         `json:"size"`
	Hash       string        `json:"hash,omitempty"`
	Mtime      time.Time     `json:"mtime,omitzero"`
	SyncedAt   time.Time     `json:"synced_at"`
	ReplacedAt time.Time     `json:"replaced_at,omitzero"`
}

func describeVersion(v drive.Version) fileVersion {
	state := "current"
	if v.Deleted {
		state = "deleted"
	} else if !v.ReplacedAt.IsZero() {
		state = "replaced"
	}
	return fileVersion{
		ID: strconv.FormatInt(v.Version, 10), State: state, Name: v.Name, Type: v.Type, Size: v.Size, Hash: v.Hash,
		Mtime: v.Mtime, SyncedAt: v.ChangedAt, ReplacedAt: v.ReplacedAt,
	}
}

func (v fileVersion) sizeOrType() string {
	if v.Type != syncplan.File {
		return string(v.Type)
	}
	return human.Bytes(v.Size)
}

func newVersionsCommand(e *env) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "versions FILE",
		Short:   "List the versions of a synced file",
		Long:    "List what the drive has of a file, newest first. The file may have been deleted.",
		Example: "  tidemark versions ~/notes/plan.md",
		Args:    cobra.ExactArgs(1),
		RunE:    func(cmd *cobra.Command, args []string) error { return runVersions(cmd.Context(), e, args[0], asJSON) },
	}
	addJSONFlag(cmd, &asJSON)
	return cmd
}

func runVersions(ctx context.Context, e *env, path string, asJSON bool) error {
	folder, rel, err := e.openHolder(ctx, path, nil)
	if err != nil {
		return err
	}
	found, err := folder.Versions(ctx, rel)
	if err != nil {
		return syncError(err)
	}
	versions, rows := make([]fileVersion, len(found)), make([][]string, len(found))
	for i, v := range found {
		version, until := describeVersion(v), "-"
		if !v.ReplacedAt.IsZero() {
			until = human.Time(v.ReplacedAt)
		}
		versions[i], rows[i] = version, []string{version.ID, human.Time(v.ChangedAt), until, version.sizeOrType(), version.State, v.Name}
	}
	if asJSON {
		return e.printJSON(versions)
	}
	return e.printTable([]string{"ID", "SYNCED", "UNTIL", "SIZE", "STATE", "NAME"}, rows)
}
