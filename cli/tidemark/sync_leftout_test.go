package main

import "testing"

func TestTheWayOnWhenTheDriveOfALeftOutFolderIsGone(t *testing.T) {
	t.Parallel()
	u := newSyncUser(t)
	u.write("notes/videos/f", "1")
	u.Run("sync", "notes")
	u.Run("sync", "notes", "--leave-out", "videos")
	u.Run("drives", "delete", "notes")
	u.says(3, "tidemark unsync", "sync", "notes", "--reset")
	u.move("notes", "renamed")
	u.says(3, "tidemark unsync", "sync", "renamed", "--reset")
	u.Run("unsync", "renamed")
	u.says(0, "1 uploaded", "sync", "renamed", "--reset")
}
