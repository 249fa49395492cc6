package drive_test

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/drive"
)

func inExport(t *testing.T, s *apptest.Server, text string) bool {
	t.Helper()
	return slices.ContainsFunc(keysIn(t, s, "exports/"), func(key string) bool {
		lines := testkit.Must(io.ReadAll(testkit.Must(gzip.NewReader(bytes.NewReader(objectOf(t, s, key))))))
		return strings.Contains(string(lines), text)
	})
}

// contentOf is all that a recovery must bring back.
func contentOf(t *testing.T, db database.DB) (all []string) {
	t.Helper()
	const state = "drive_id, seq, id, parent_id, name, name_key, type, hash, size, executable, mtime, target, etag, changed_at, deleted, privacy, conflict, sealed, deletion"
	for _, query := range []string{
		"SELECT id, owner, name, former_name, seq, horizon, stamp, changed_at, key_id, keyring, deleted_at, forgotten_at, files, file_bytes FROM drive",
		"SELECT " + state + " FROM drive_item", "SELECT " + state + ", replaced_at, kept, incomplete FROM drive_version",
		"SELECT owner, hash, length, refs, lost FROM drive_block WHERE refs > 0", "SELECT * FROM drive_purged",
		"SELECT hash, owner, refs, blocks FROM drive_list JOIN drive_list_blocks USING (hash) WHERE refs > 0",
	} {
		for _, row := range testkit.Exec(t, db, query) {
			all = append(all, fmt.Sprint(row))
		}
	}
	slices.Sort(all)
	return all
}

// loseAndRecover empties the server's tables of drives, and fills them again from its store.
func loseAndRecover(t *testing.T, s *apptest.Server) drive.Recovery {
	t.Helper()
	testkit.LoseDrives(t, s.DB)
	return testkit.Must(drive.New(drive.Config{DB: s.DB, Objects: s.Objects, Now: s.Clock.Now}).Recover(t.Context()))
}

// eventful has two owners with a little of everything, exported in several steps.
func eventful(t *testing.T, s *apptest.Server) (u, other *user) {
	u, other = newUser(t, s, "owner"), newUser(t, s, "other")
	other.store("first")
	other.commit(file(root, "same content", "first"))
	dir, old := folder(root, "dir"), file(root, "old")
	dir.Privacy = drive.OwnerOnly
	f, gone := file(dir.ID, "cafe\u0301 \"\x01"), file(dir.ID, "gone")
	u.commit(dir, f, gone, old)
	u.save(old, "expires")
	u.commit(u.deleted(old))
	mustRun(t, s, "", "drives.export")
	s.Clock.Advance(31 * day)
	u.save(f, "first", "second")
	mustRun(t, s, "")
	u.save(f, "third")
	deletion := u.deleted(gone)
	deletion.Deletion = drive.Alone
	u.commit(u.moved(f, root, "moved"), deletion)
	testkit.Must(u.KeepStates(t.Context(), drive.KeepRequest{DriveID: u.id, States: []drive.HeldState{{Entry: gone.Entry, ETag: deletion.IfMatch, ChangedAt: s.Clock.Now()}}}))
	testkit.Check(t, other.DeleteDrive(t.Context(), other.id))
	mustRun(t, s, "", "drives.export")
	return u, other
}

func TestARecoveryBringsBackAllThatWasExported(t *testing.T) {
	apptest.Each(t, func(t *testing.T, s *apptest.Server) {
		u, other := eventful(t, s)
		want, before := contentOf(t, s.DB), u.delta("")
		later := u.commit(folder(root, "after the export"))
		for range 2 {
			testkit.Equal(t, "problems", loseAndRecover(t, s).Problems, []string{})
			testkit.Equal(t, "the database", contentOf(t, s.DB), want)
			u.requireSound()
			other.requireSound()
			testkit.Must(u.DriveDelta(t.Context(), drive.DeltaRequest{DriveID: u.id, Token: before.Token, Stamp: before.Stamp}))
			wantCode(t, "a later stamp", errOf(u.DriveDelta(t.Context(), drive.DeltaRequest{DriveID: u.id, Stamp: later.Stamp})), drive.CodeUnknownStamp)
			testkit.Equal(t, "blocks in another's pack", testkit.Int(t, s.DB, "SELECT count(*) FROM drive_block b JOIN drive_pack p ON p.id = pack_id WHERE b.owner <> p.owner"), 0)
			mustRun(t, s, "dead-packs=0s,orphans=0s")
		}
	})
}

func TestARecoveryKeepsALongerPeriod(t *testing.T) {
	s := apptest.Start(t)
	u, f := newUser(t, s, "owner"), file(root, "f")
	u.commit(f)
	u.save(f, "two")
	mustRun(t, s, "")
	testkit.Must(s.Client.ChangeCleanupPeriods(t.Context(), cleanup.PeriodChange{Keep: cleanup.Keep{"versions": 365 * cleanup.Day}}))
	mustRun(t, s, "", "drives.export")
	testkit.Exec(t, s.DB, "DELETE FROM cleanup_period")
	loseAndRecover(t, s)
	s.Clock.Advance(40 * day)
	mustRun(t, s, "")
	testkit.Equal(t, "versions", len(u.versionsOf("f")), 2)
}

func TestAnExportWithNoChangeTouchesNoObject(t *testing.T) {
	s := apptest.Start(t)
	eventful(t, s)
	keys := keysIn(t, s, "")
	s.Clock.Advance(15 * time.Minute)
	result := testkit.Must(s.RunDue(t.Context()))
	testkit.Equal(t, "it ran", slices.ContainsFunc(result.Jobs, func(j cleanup.JobResult) bool { return j.Name == "drives.export" }), true)
	testkit.Equal(t, "objects", keysIn(t, s, ""), keys)
}

func TestAnInterruptedRecoveryShowsNothingAndCanBeRepeated(t *testing.T) {
	s := apptest.Start(t)
	u, _ := eventful(t, s)
	want, keys := contentOf(t, s.DB), keysIn(t, s, "")
	testkit.LoseDrives(t, s.DB)
	for failAt := 2; ; failAt++ {
		calls := 0
		db := &testkit.Hooked{DB: s.DB, Before: func(call testkit.Call) error {
			if calls++; calls >= failAt && call.Write {
				return errors.New("killed")
			}
			return nil
		}}
		if _, err := drive.New(drive.Config{DB: db, Objects: s.Objects, Now: s.Clock.Now}).Recover(t.Context()); err == nil {
			break
		}
		wantCode(t, "a delta", errOf(u.DriveDelta(t.Context(), drive.DeltaRequest{DriveID: u.id})), drive.CodeDriveNotFound)
		testkit.Equal(t, "cleanup's errors", len(runJobs(t, s, keepNothing, "drives").Errors), 1)
		testkit.Equal(t, "objects", keysIn(t, s, ""), keys)
	}
	testkit.Equal(t, "the database", contentOf(t, s.DB), want)
	if _, err := drive.New(drive.Config{DB: s.DB, Objects: s.Objects}).Recover(t.Context()); err == nil {
		t.Error("a database with drives was recovered into")
	}
}

func TestARecoveryNamesWhatItCannotBringBack(t *testing.T) {
	for name, c := range map[string]struct {
		keys func(s *apptest.Server, u *user) []string
		want string
	}{
		"packs":    {func(s *apptest.Server, _ *user) []string { return keysIn(t, s, "packs/") }, "in no pack"},
		"segments": {func(s *apptest.Server, u *user) []string { return keysIn(t, s, "exports/"+u.id) }, "not recovered"},
		"manifest": {func(s *apptest.Server, _ *user) []string { return keysIn(t, s, "exports/deployment") }, "manifest"},
		"the last segment": {func(s *apptest.Server, u *user) []string {
			return []string{testkit.Exec(t, s.DB, "SELECT key FROM drive_segment WHERE drive_id = ? ORDER BY n DESC", u.id)[0].Text(0)}
		}, "may be older"},
	} {
		t.Run(name, func(t *testing.T) {
			s := apptest.Start(t)
			u, _ := eventful(t, s)
			for _, key := range c.keys(s, u) {
				edit(t, s, key, func(data []byte) []byte { return data[:len(data)-5] })
			}
			if problems := strings.Join(loseAndRecover(t, s).Problems, "\n"); !strings.Contains(problems, c.want) {
				t.Errorf("got %q", problems)
			}
		})
	}
}

func TestADamagedExportIsWrittenAgain(t *testing.T) {
	s := apptest.Start(t)
	u, _ := eventful(t, s)
	want := contentOf(t, s.DB)
	for _, key := range keysIn(t, s, "exports/") {
		edit(t, s, key, func(data []byte) []byte { data[len(data)/2] ^= 1; return data })
	}
	if tally, _ := u.check(readAll); tally.ExportsDamaged == 0 {
		t.Error("a check found nothing")
	}
	mustRun(t, s, "", "drives.check")
	mustRun(t, s, "", "drives.export")
	testkit.Equal(t, "problems", loseAndRecover(t, s).Problems, []string{})
	testkit.Equal(t, "the database", contentOf(t, s.DB), want)
}

func TestAPurgeLeavesNoByteOrName(t *testing.T) {
	apptest.Each(t, func(t *testing.T, s *apptest.Server) {
		u, other, env := newUser(t, s, "owner"), newUser(t, s, "other"), file(root, ".env", "secret 1")
		other.store("unused", "used")
		other.commit(file(root, "f", "used"))
		u.store("secret 1", "neighbour")
		u.commit(env, file(root, "stays", "neighbour"))
		// The first version expires, and leaves its bytes in a dead pack.
		u.save(env, "secret 2", "secret 3")
		s.Clock.Advance(31 * day)
		mustRun(t, s, "")
		held := drive.HeldState{Entry: u.items[env.ID].Entry, Blocks: u.items[env.ID].Blocks, ETag: u.items[env.ID].IfMatch, ChangedAt: s.Clock.Now().Add(-31 * day)}
		u.commit(u.deleted(env))
		mustRun(t, s, "", "drives.export")

		versions := []int64{u.versionsOf(".env")[0].Version, u.versionsOf("stays")[0].Version}
		testkit.Check(t, u.PurgeVersions(t.Context(), drive.PurgeRequest{DriveID: u.id, Versions: versions, Items: []string{env.ID}}))
		testkit.Equal(t, "the scrub", testkit.Must(u.ScrubDrives(t.Context())), drive.Scrub{})
		testkit.Equal(t, "bytes", inPacks(t, s, "secret"), false)
		testkit.Equal(t, "the name", inExport(t, s, ".env"), false)
		testkit.Equal(t, "another's dead pack", inPacks(t, s, "unused"), true)
		u.requireSound()

		testkit.Equal(t, "problems", loseAndRecover(t, s).Problems, []string{})
		testkit.Equal(t, "a late device is asked for", testkit.Must(u.KeepStates(t.Context(), drive.KeepRequest{DriveID: u.id, States: []drive.HeldState{held}})), drive.Kept{})
		testkit.Equal(t, "versions", len(u.versionsOf(".env")), 0)
		testkit.Equal(t, "the present file", u.fetch("neighbour"), "neighbour")
	})
}

func TestAPurgeReachesADamagedPack(t *testing.T) {
	s := apptest.Start(t)
	u, key := checkable(t, s)
	list := u.versionsOf("list")[0]
	u.commit(u.deleted(drive.Change{Entry: list.Entry}))
	edit(t, s, key, replacing("alone"))
	testkit.Check(t, u.PurgeVersions(t.Context(), drive.PurgeRequest{DriveID: u.id, Versions: []int64{list.Version}}))
	// The daily cleanup finishes what nobody else has.
	mustRun(t, s, "", "drives.purge")
	testkit.Equal(t, "bytes", inPacks(t, s, "first"), false)
	_, damaged := u.check(readAll)
	testkit.Equal(t, "damaged", damaged, []string{"lone", "past"})
}
