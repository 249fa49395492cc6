package catalog

// The routes of file sync. The reads among them are POSTs too, since a path never travels in a URL.
var (
	SyncPlan      = Route{ID: "sync-plan", Method: "POST", Path: "/v1/sync/plan", Function: FnSyncPlan, Access: Owner, Bulk: true, Summary: "Turn changed paths into ordered actions and presigned transfers"}
	DriveFind     = Route{ID: "drive-find", Method: "POST", Path: "/v1/drives", Function: FnDrive, Access: Owner, Summary: "Find a drive by name, or make it"}
	DriveDelta    = Route{ID: "drive-delta", Method: "POST", Path: "/v1/drives/delta", Function: FnDrive, Access: Owner, Summary: "List what has changed in a drive"}
	DriveCommit   = Route{ID: "drive-commit", Method: "POST", Path: "/v1/drives/commit", Function: FnDrive, Access: Owner, Bulk: true, Summary: "Change items, each conditional on its etag"}
	DriveVersions = Route{ID: "drive-versions", Method: "POST", Path: "/v1/drives/versions", Function: FnDrive, Access: Owner, Summary: "List the versions of a path"}
	DriveChildren = Route{ID: "drive-children", Method: "POST", Path: "/v1/drives/children", Function: FnDrive, Access: Owner, Summary: "List what folders held at a time"}
	DriveBlocks   = Route{ID: "drive-blocks", Method: "POST", Path: "/v1/drives/blocks", Function: FnDrive, Access: Owner, Summary: "List the blocks of a version of a file"}
	DriveKeyring  = Route{ID: "drive-keyring", Method: "POST", Path: "/v1/drives/keyring", Function: FnDrive, Access: Owner, Summary: "Replace the wrapped key of an encrypted drive"}
	DriveUsage    = Route{ID: "drive-usage", Method: "GET", Path: "/v1/drives/usage", Function: FnDrive, Access: Admin, Summary: "List all drives, with their sizes and what deduplication saves"}
	DriveList     = Route{ID: "drive-list", Method: "GET", Path: "/v1/drives", Function: FnDrive, Access: Owner, Summary: "List the caller's drives, with their sizes and devices"}
	DriveRename   = Route{ID: "drive-rename", Method: "POST", Path: "/v1/drives/rename", Function: FnDrive, Access: Owner, Summary: "Give a drive another name"}
	DriveDelete   = Route{ID: "drive-delete", Method: "POST", Path: "/v1/drives/delete", Function: FnDrive, Access: Owner, Summary: "Delete a drive, which can be undone for as long as versions are kept"}
	DriveUndelete = Route{ID: "drive-undelete", Method: "POST", Path: "/v1/drives/undelete", Function: FnDrive, Access: Owner, Summary: "Bring back a deleted drive"}
	DriveKeep     = Route{ID: "drive-keep", Method: "POST", Path: "/v1/drives/keep", Function: FnDrive, Access: Owner, Bulk: true, Summary: "Make versions of old states that a device is about to give up"}
	DriveCheck    = Route{ID: "drive-check", Method: "POST", Path: "/v1/drives/check", Function: FnDrive, Access: Owner, Summary: "Take a check of the caller's drives some steps further"}
	DrivePurge    = Route{ID: "drive-purge", Method: "POST", Path: "/v1/drives/purge", Function: FnDrive, Access: Owner, Summary: "Delete past versions for good"}
	DriveScrub    = Route{ID: "drive-scrub", Method: "POST", Path: "/v1/drives/scrub", Function: FnCleanup, Access: Owner, Summary: "Take the bytes of purged versions out of the store"}
	BlocksLocate  = Route{ID: "blocks-locate", Method: "POST", Path: "/v1/blocks/locate", Function: FnDrive, Access: Owner, Bulk: true, Summary: "Get presigned downloads for blocks"}
	BlocksPlain   = Route{ID: "blocks-plain", Method: "GET", Path: "/v1/blocks/plain", Function: FnDrive, Access: Public, Produces: "application/octet-stream", Summary: "Download compressed blocks as plain bytes, at a signed URL from a plan or from blocks-locate"}
	PackSign      = Route{ID: "pack-sign", Method: "POST", Path: "/v1/packs", Function: FnDrive, Access: Owner, Summary: "Get a presigned upload for a pack"}
	PackCommit    = Route{ID: "pack-commit", Method: "POST", Path: "/v1/packs/commit", Function: FnDrive, Access: Owner, Bulk: true, Summary: "Make an uploaded pack's blocks available"}
)

func driveRoutes() []Route {
	return []Route{
		SyncPlan, DriveFind, DriveDelta, DriveCommit, DriveVersions, DriveChildren, DriveBlocks, DriveKeyring, DriveUsage,
		DriveList, DriveRename, DriveDelete, DriveUndelete, DriveKeep, DriveCheck, DrivePurge, DriveScrub,
		BlocksLocate, BlocksPlain, PackSign, PackCommit,
	}
}
