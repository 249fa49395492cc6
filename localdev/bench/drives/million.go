package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"path/filepath"
	"strings"
	"time"

	"tidemark/internal/testkit/servers"
	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
	"tidemark/shared/drive"
	"tidemark/wiring/backend"
)

const (
	largeDriveName = "a-large-drive"
	filesPerFolder = 50
	// fileSize is that of all the contents, which are so large that their packs are not merged as small ones.
	fileSize = 160
)

func contentOf(label string, n int) string {
	return fmt.Sprintf("%-*s", fileSize, fmt.Sprint(label, " ", n))
}

// largeDrive is the work on a drive of many files, some of which have a version that is due to expire.
type largeDrive struct {
	*stage
	files, expired int
	id             string
	// replaced is the version that the edit has ended.
	replaced drive.Version
}

func million(o options) scenario {
	files, expired := o.of(1_000_000), o.of(1000)
	return scenario{
		title: fmt.Sprintf("%d files", files),
		seed: func(ctx context.Context, s *seeder) error {
			return s.drive(ctx, largeDriveName, func(add func(state)) {
				var folder string
				for i := range files {
					if i%filesPerFolder == 0 {
						folder = drive.NewID()
						add(state{id: folder, parent: drive.RootID, name: fmt.Sprint("folder-", i/filesPerFolder)})
					}
					id, name := drive.NewID(), fmt.Sprint("file-", i)
					if i < expired {
						add(state{id: id, parent: folder, name: name, content: contentOf("old", i), replacedAt: s.began.Add(time.Hour)})
					}
					add(state{id: id, parent: folder, name: name, content: contentOf("file", i)})
				}
			})
		},
		work: func(ctx context.Context, s *stage) error {
			d := &largeDrive{stage: s, files: files, expired: expired}
			return s.measure(ctx,
				work{"Migration 0012", func(ctx context.Context) (string, error) { return "", s.upgrade(ctx) }},
				work{"Usage, with the counters behind", d.usage},
				work{"Usage again", d.usage},
				work{"The list of drives", d.list},
				work{"Signing in, and the dashboard", d.dashboard},
				work{"First export", d.export},
				work{"One edit", d.edit},
				work{"Export after it", d.export},
				work{"Export with no change", d.export},
				work{"Daily cleanup, with its audit", d.clean},
				work{"Scheduled daily check, which measures the drive", d.dailyCheck},
				work{"Whole check, reading every pack", d.check},
				work{"Purge of one file", d.purge},
				work{"Recovery", d.recover})
		},
	}
}

func (d *largeDrive) readUsage(ctx context.Context) (drive.Usage, error) {
	page, err := d.client.DriveUsage(ctx, "")
	if err = cmp.Or(err, equal("the number of drives", len(page.Drives), 1)); err != nil {
		return drive.Usage{}, err
	}
	u := page.Drives[0]
	return u, cmp.Or(equal("files", u.Files, int64(d.files)), equal("bytes", u.Bytes, int64(d.files)*fileSize))
}

func (d *largeDrive) usage(ctx context.Context) (string, error) {
	u, err := d.readUsage(ctx)
	d.id = u.ID
	return "", err
}

func (d *largeDrive) list(ctx context.Context) (string, error) {
	list, err := d.client.Drives(ctx)
	if err = cmp.Or(err, equal("the number of drives", len(list.Drives), 1)); err != nil {
		return "", err
	}
	return "", equal("files", list.Drives[0].Files, int64(d.files))
}

func (d *largeDrive) dashboard(ctx context.Context) (string, error) {
	signedIn, err := d.browse(ctx, http.MethodPost, catalog.DashboardSignIn.Path, url.Values{"token": {d.token}}.Encode(), nil)
	if err != nil {
		return "", err
	}
	defer func() { _ = signedIn.Body.Close() }()
	resp, err := d.browse(ctx, http.MethodGet, catalog.Dashboard.Path, "", signedIn.Cookies())
	if err != nil {
		return "", err
	}
	defer func() { _ = resp.Body.Close() }()
	page, err := io.ReadAll(resp.Body)
	return "", cmp.Or(err, equal("the status", resp.StatusCode, http.StatusOK), equal("whether the drive is shown", strings.Contains(string(page), largeDriveName), true))
}

func (d *largeDrive) export(ctx context.Context) (string, error) {
	_, err := d.runJob(ctx, "drives.export")
	return "", err
}

func (d *largeDrive) lastFile() drive.VersionsRequest {
	return drive.VersionsRequest{DriveID: d.id, Path: fmt.Sprintf("folder-%d/file-%d", (d.files-1)/filesPerFolder, d.files-1)}
}

func (d *largeDrive) edit(ctx context.Context) (string, error) {
	page, err := d.client.DriveVersions(ctx, d.lastFile())
	if err != nil || len(page.Versions) == 0 {
		return "", cmp.Or(err, errors.New("the last file is missing"))
	}
	d.replaced = page.Versions[0]
	blocks, err := upload(ctx, d.client, []string{contentOf("edited", 0)})
	if err != nil {
		return "", err
	}
	change := drive.Change{Entry: d.replaced.Entry, IfMatch: d.replaced.ETag}
	change.Hash = blocks[0].Hash
	_, err = d.client.DriveCommit(ctx, drive.CommitRequest{DriveID: d.id, Changes: []drive.Change{change}})
	return "", err
}

func (d *largeDrive) clean(ctx context.Context) (string, error) {
	result, err := d.runJob(ctx, "drives")
	return fmt.Sprintf("%d versions expire", d.expired), cmp.Or(err,
		equal("versions_deleted", result.Count("versions_deleted"), int64(d.expired)), equal("blocks_deleted", result.Count("blocks_deleted"), int64(d.expired)))
}

// dailyCheck runs the job as its schedule does, with no request and the cleanup function's time limit.
func (d *largeDrive) dailyCheck(ctx context.Context) (string, error) {
	b, err := backend.Wire(ctx, d.metered(d.db), d.config)
	if err != nil {
		return "", err
	}
	limited, cancel := context.WithTimeout(ctx, 10*time.Minute)
	defer cancel()
	if err := endedWell(b.Cleanup.Run(limited, cleanup.Request{Jobs: []string{"drives.check"}})); err != nil {
		return "", err
	}
	u, err := d.readUsage(ctx)
	if err == nil && u.Outdated {
		return "**not measured in time**", nil
	}
	return "", cmp.Or(err, equal("versions", u.Versions, 1), equal("stored_bytes", u.StoredBytes, int64(d.files+1)*fileSize))
}

func (d *largeDrive) check(ctx context.Context) (string, error) {
	tally, err := checkAll(ctx, d.client)
	return "", cmp.Or(err, equal("the files checked", tally.Files, int64(d.files)))
}

func (d *largeDrive) purge(ctx context.Context) (string, error) {
	err := d.client.PurgeVersions(ctx, drive.PurgeRequest{DriveID: d.id, Versions: []int64{d.replaced.Version}, Items: []string{d.replaced.ID}})
	for scrub := (drive.Scrub{More: true}); err == nil && scrub.More; {
		scrub, err = d.client.ScrubDrives(ctx)
	}
	if err != nil {
		return "", err
	}
	found, err := d.client.LocateBlocks(ctx, drive.LocateRequest{Hashes: []string{d.replaced.Hash}})
	return "", cmp.Or(err, equal("the number of packs with the purged block", len(found.Packs), 0))
}

// recover does what `tidemark recover` does, which has no route.
func (d *largeDrive) recover(ctx context.Context) (string, error) {
	dir := filepath.Join(d.rig.Dir, "recovered")
	dbURL := "file:" + filepath.Join(dir, seedFile)
	if d.engine == sqld {
		server, err := servers.StartSqld(ctx, dir)
		if err != nil {
			return "", err
		}
		d.rig.Defer(server.Kill)
		dbURL, d.pids = server.URL(), append(d.pids, server.PID())
	}
	config := d.configFor(dbURL)
	db, err := backend.OpenDB(ctx, config)
	if err != nil {
		return "", err
	}
	d.rig.Defer(func() { _ = db.Close() })
	result, err := backend.Recover(ctx, d.metered(db), config, "")
	if err = cmp.Or(err, equal("the list of problems", strings.Join(result.Problems, "; "), "")); err != nil {
		return "", err
	}
	if d.client, d.token, err = d.serve(ctx, db, &meter{}, api.Principal{Owner: owner, Admin: true}); err != nil {
		return "", err
	}
	return d.list(ctx)
}
