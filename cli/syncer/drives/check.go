package drives

import (
	"cmp"
	"context"
	"slices"

	"tidemark/cli/syncer/internal/keys"
	"tidemark/cli/syncer/internal/remote"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
)

// Checked is what a check has found.
type Checked struct {
	drive.CheckTally
	Damaged []Damage `json:"damaged"`
}

// Damage is a file, or a past version of one, that cannot be read or is in danger.
type Damage struct {
	Drive string `json:"drive"`
	// Path has a question mark for each name that is unknown, or encrypted with a key that cannot be had.
	Path    string `json:"path"`
	Version int64  `json:"version"`
	Current bool   `json:"current"`
	// Lost says that its bytes are missing or damaged. Otherwise the database is wrong about it.
	Lost bool `json:"lost"`
}

// Check checks all the owner's drives. The request has no cursor.
func (o Owner) Check(ctx context.Context, req drive.CheckRequest) (Checked, error) {
	checked := Checked{Damaged: []Damage{}}
	all, err := o.List(ctx)
	if err != nil {
		return checked, err
	}
	conns := map[string]remote.Conn{}
	for more := true; more; more = req.Cursor != "" {
		step, err := o.config.Client.CheckDrives(ctx, req)
		if err != nil {
			return checked, err
		}
		req.Cursor = step.Next
		checked.Add(step.CheckTally)
		if len(step.Damaged) == 0 {
			continue
		}
		if _, known := conns[step.DriveID]; !known {
			conns[step.DriveID] = o.connForNames(ctx, all, step.DriveID)
		}
		checked.Damaged = append(checked.Damaged, nameDamage(conns[step.DriveID], step)...)
	}
	slices.SortFunc(checked.Damaged, func(a, b Damage) int {
		return cmp.Or(cmp.Compare(a.Drive, b.Drive), cmp.Compare(a.Path, b.Path), cmp.Compare(b.Version, a.Version))
	})
	return checked, nil
}

// connForNames has the drive's key if it can be had. Damage must be reported even if not.
func (o Owner) connForNames(ctx context.Context, all []drive.Info, id string) remote.Conn {
	i := slices.IndexFunc(all, func(info drive.Info) bool { return info.ID == id })
	if i < 0 {
		return remote.Conn{Drive: drive.Drive{Name: id}}
	}
	conn := remote.Conn{Drive: all[i].Drive}
	if conn.Drive.KeyID == "" {
		return conn
	}
	if saved, _ := keys.In(o.config.StateDir).Load(conn.Drive.KeyID); saved.Key != nil {
		conn.Key = saved.Key
	} else if opened, err := o.open(ctx, all[i]); err == nil {
		conn.Key = opened.conn.Key
	}
	return conn
}

func nameDamage(conn remote.Conn, step drive.CheckProgress) (named []Damage) {
	nameOf := func(item drive.Item) string {
		if item.ID == "" || (item.Sealed != "" && conn.Key == nil) || conn.Open(&item) != nil {
			return "?"
		}
		return item.Name
	}
	folders := map[string]drive.Item{}
	for _, folder := range step.Folders {
		folders[folder.ID] = folder
	}
	for _, d := range step.Damaged {
		path := nameOf(d.Item)
		// The count ends a cycle of folders.
		for id, n := d.ParentID, 0; id != drive.RootID && id != "" && n <= len(folders); id, n = folders[id].ParentID, n+1 {
			path = tree.Join(nameOf(folders[id]), path)
		}
		named = append(named, Damage{Drive: conn.Drive.Name, Path: path, Version: d.Version.Version, Current: d.ReplacedAt.IsZero(), Lost: d.Lost})
	}
	return named
}
