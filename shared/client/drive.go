package client

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"tidemark/shared/catalog"
	"tidemark/shared/drive"
)

// WithFeatures returns a client that tells the server which of the drive's features its caller can
// handle, such as [drive.FeatureCodecs]. Without them, blocks come as plain bytes and encrypted drives are refused.
func (c *Client) WithFeatures(features ...string) *Client {
	with := *c
	with.features = strings.Join(features, ",")
	return &with
}

// AsDevice returns a client whose requests for a delta count as syncs of a device. The id is 32 hex digits.
func (c *Client) AsDevice(id, name string) *Client {
	with := *c
	with.device = id + " " + url.QueryEscape(name)
	return &with
}

// Drive finds a drive by name, or makes it.
func (c *Client) Drive(ctx context.Context, r drive.DriveRequest) (drive.Drive, error) {
	return call[drive.Drive](ctx, c, request{route: catalog.DriveFind, body: r})
}

// DriveDelta returns one page of a drive's changes.
func (c *Client) DriveDelta(ctx context.Context, r drive.DeltaRequest) (drive.Delta, error) {
	return call[drive.Delta](ctx, c, request{route: catalog.DriveDelta, body: r})
}

// AwaitDriveDelta is [Client.DriveDelta], but asks the server to hold an answer without items until
// there is a commit to the drive or the limit is up. The limit counts in whole seconds, and a server
// waits 25 at most.
//
// held says that the server was ready to wait, whether or not it had to, so the caller can ask again at
// once. Otherwise the caller should pause first: Lambda functions and a server that is stopping do not wait.
func (c *Client) AwaitDriveDelta(ctx context.Context, r drive.DeltaRequest, limit time.Duration) (delta drive.Delta, held bool, err error) {
	header := http.Header{}
	if limit >= time.Second {
		header.Set("Prefer", fmt.Sprintf("wait=%d", int64(limit/time.Second)))
	}
	resp, err := c.send(ctx, request{route: catalog.DriveDelta, header: header, body: r})
	if err != nil {
		return drive.Delta{}, false, err
	}
	if err := c.decode(resp, &delta); err != nil {
		return drive.Delta{}, false, err
	}
	return delta, resp.header.Get("Preference-Applied") != "", nil
}

// SyncPlan returns the actions and transfers for one page of changed paths.
func (c *Client) SyncPlan(ctx context.Context, r drive.PlanRequest) (drive.Plan, error) {
	return call[drive.Plan](ctx, c, request{route: catalog.SyncPlan, body: r})
}

// DriveCommit applies changes to a drive, all or none.
func (c *Client) DriveCommit(ctx context.Context, r drive.CommitRequest) (drive.Commit, error) {
	return call[drive.Commit](ctx, c, request{route: catalog.DriveCommit, body: r})
}

// DriveVersions returns one page of a path's history.
func (c *Client) DriveVersions(ctx context.Context, r drive.VersionsRequest) (drive.Versions, error) {
	return call[drive.Versions](ctx, c, request{route: catalog.DriveVersions, body: r})
}

// DriveChildren returns one page of what some folders held in the past.
func (c *Client) DriveChildren(ctx context.Context, r drive.ChildrenRequest) (drive.Versions, error) {
	return call[drive.Versions](ctx, c, request{route: catalog.DriveChildren, body: r})
}

// DriveBlocks returns the blocks of a version of a file that has several.
func (c *Client) DriveBlocks(ctx context.Context, r drive.BlocksRequest) (drive.BlockList, error) {
	return call[drive.BlockList](ctx, c, request{route: catalog.DriveBlocks, body: r})
}

// SetDriveKeyring replaces the wrapped key of an encrypted drive.
func (c *Client) SetDriveKeyring(ctx context.Context, r drive.KeyringRequest) error {
	_, err := c.send(ctx, request{route: catalog.DriveKeyring, body: r})
	return err
}

// DriveUsage returns one page of every owner's drives with their sizes. It needs an admin token.
func (c *Client) DriveUsage(ctx context.Context, after string) (drive.UsageList, error) {
	return call[drive.UsageList](ctx, c, request{route: catalog.DriveUsage, query: url.Values{"after": {after}}})
}

// Drives returns all of the caller's drives, and whether any damage is known.
func (c *Client) Drives(ctx context.Context) (all drive.InfoList, err error) {
	for more := true; more; more = all.Next != "" {
		page, err := call[drive.InfoList](ctx, c, request{route: catalog.DriveList, query: url.Values{"after": {all.Next}}})
		if err != nil {
			return drive.InfoList{}, err
		}
		page.Drives = append(all.Drives, page.Drives...)
		all = page
	}
	return all, nil
}

// RenameDrive gives a drive another name.
func (c *Client) RenameDrive(ctx context.Context, r drive.RenameRequest) error {
	_, err := c.send(ctx, request{route: catalog.DriveRename, body: r})
	return err
}

// DeleteDrive deletes a drive. [Client.UndeleteDrive] brings it back for as long as versions are kept.
func (c *Client) DeleteDrive(ctx context.Context, id string) error {
	_, err := c.send(ctx, request{route: catalog.DriveDelete, body: drive.DriveRef{DriveID: id}})
	return err
}

// UndeleteDrive brings back a deleted drive.
func (c *Client) UndeleteDrive(ctx context.Context, id string) error {
	_, err := c.send(ctx, request{route: catalog.DriveUndelete, body: drive.DriveRef{DriveID: id}})
	return err
}

// KeepStates makes versions of old states that a device is about to give up.
func (c *Client) KeepStates(ctx context.Context, r drive.KeepRequest) (drive.Kept, error) {
	return call[drive.Kept](ctx, c, request{route: catalog.DriveKeep, body: r})
}

// CheckDrives takes a check of the caller's drives some steps further.
func (c *Client) CheckDrives(ctx context.Context, r drive.CheckRequest) (drive.CheckProgress, error) {
	return call[drive.CheckProgress](ctx, c, request{route: catalog.DriveCheck, body: r})
}

// PurgeVersions deletes past versions for good. Their bytes stay until [Client.ScrubDrives], or the next daily cleanup.
func (c *Client) PurgeVersions(ctx context.Context, r drive.PurgeRequest) error {
	_, err := c.send(ctx, request{route: catalog.DrivePurge, body: r})
	return err
}

// ScrubDrives takes the bytes of purged versions out of the store, as far as one request can.
func (c *Client) ScrubDrives(ctx context.Context) (drive.Scrub, error) {
	return call[drive.Scrub](ctx, c, request{route: catalog.DriveScrub})
}

// LocateBlocks returns presigned downloads, for [Client.Download].
func (c *Client) LocateBlocks(ctx context.Context, r drive.LocateRequest) (drive.Locations, error) {
	return call[drive.Locations](ctx, c, request{route: catalog.BlocksLocate, body: r})
}

// SignPack returns a presigned upload, for [Client.Upload].
func (c *Client) SignPack(ctx context.Context, r drive.PackRequest) (drive.PackUpload, error) {
	return call[drive.PackUpload](ctx, c, request{route: catalog.PackSign, body: r})
}

// CommitPack makes an uploaded pack's blocks available to commits.
func (c *Client) CommitPack(ctx context.Context, r drive.PackCommit) error {
	_, err := c.send(ctx, request{route: catalog.PackCommit, body: r})
	return err
}
