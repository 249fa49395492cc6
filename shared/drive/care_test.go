package drive_test

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/cleanup"
	"tidemark/shared/drive"
	"tidemark/shared/objects"
)

// runJobs runs some jobs, or all, with periods as --keep takes them.
func runJobs(t *testing.T, s *apptest.Server, keep string, jobs ...string) cleanup.Result {
	t.Helper()
	s.Clock.Advance(time.Second)
	return testkit.Must(s.Cleanup.Run(t.Context(), cleanup.Request{Jobs: jobs, Keep: testkit.Must(cleanup.ParseKeep(keep))}))
}

func mustRun(t *testing.T, s *apptest.Server, keep string, jobs ...string) cleanup.Result {
	t.Helper()
	result := runJobs(t, s, keep, jobs...)
	if len(result.Errors) > 0 {
		t.Fatal(result.Errors)
	}
	return result
}

const keepNothing = "versions=0s,dead-packs=0s,orphans=0s"

func keysIn(t *testing.T, s *apptest.Server, prefix string) (keys []string) {
	t.Helper()
	for _, o := range testkit.Must(s.Objects.List(t.Context(), objects.ListParams{Prefix: prefix})).Objects {
		keys = append(keys, o.Key)
	}
	return keys
}

func objectOf(t *testing.T, s *apptest.Server, key string) []byte {
	t.Helper()
	body := testkit.Must(s.Objects.Get(t.Context(), key, objects.Range{}))
	defer func() { testkit.Check(t, body.Close()) }()
	return testkit.Must(io.ReadAll(body))
}

// inPacks reports whether any pack holds a text, which tests store uncompressed.
func inPacks(t *testing.T, s *apptest.Server, text string) bool {
	t.Helper()
	return slices.ContainsFunc(keysIn(t, s, "packs/"), func(key string) bool { return strings.Contains(string(objectOf(t, s, key)), text) })
}

// save gives a file new content.
func (u *user) save(f drive.Change, contents ...string) drive.Commit {
	u.t.Helper()
	u.store(slices.Compact(slices.Sorted(slices.Values(contents)))...)
	next := file(f.ParentID, f.Name, contents...)
	next.ID, next.IfMatch = f.ID, u.items[f.ID].IfMatch
	return u.commit(next)
}

func (u *user) versionsOf(path string) (all []drive.Version) {
	u.t.Helper()
	for before, more := int64(0), true; more; {
		page := testkit.Must(u.DriveVersions(u.t.Context(), drive.VersionsRequest{DriveID: u.id, Path: path, Before: before}))
		if all, more = append(all, page.Versions...), page.More; more {
			before = all[len(all)-1].Version
		}
	}
	return all
}

func TestDeadBytesInALivePackGoAfterTheirPeriod(t *testing.T) {
	apptest.Each(t, func(t *testing.T, s *apptest.Server) {
		u, large := newUser(t, s, "owner"), strings.Repeat("most of the pack ", 100)
		u.store(large, "the secret")
		env := file(root, ".env", "the secret")
		u.commit(env, file(root, "large", large))
		u.commit(u.deleted(env))
		s.Clock.Advance(31 * day)
		mustRun(t, s, "")
		s.Clock.Advance(6 * day)
		mustRun(t, s, "")
		testkit.Equal(t, "the bytes within the period", inPacks(t, s, "the secret"), true)
		testkit.Equal(t, "the name within the period", inExport(t, s, ".env"), true)
		s.Clock.Advance(day)
		mustRun(t, s, "")
		mustRun(t, s, "", "drives.export")
		testkit.Equal(t, "the bytes after it", inPacks(t, s, "the secret"), false)
		testkit.Equal(t, "the name after it", inExport(t, s, ".env"), false)
		testkit.Equal(t, "the rest", u.fetch(large), large)
	})
}

func TestSmallPacksAreMerged(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		u, other, f := newUser(t, s, "owner"), newUser(t, s, "other"), file(root, "f")
		u.commit(f)
		for i := range 20 {
			u.save(f, fmt.Sprint("save ", i))
		}
		other.store("save 1")
		other.commit(file(root, "f", "save 1"))
		clean(t, s, map[string]int64{"packs_merged": 20})
		clean(t, s, map[string]int64{})
		mustRun(t, s, "dead-packs=0s")
		testkit.Equal(t, "packs", len(keysIn(t, s, "packs/")), 2)
		for i := range 20 {
			testkit.Equal(t, "a version", u.fetch(fmt.Sprint("save ", i)), fmt.Sprint("save ", i))
		}
	})
}

func TestAnUploadThatGoesOnKeepsItsFirstBlocks(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		u, quitter := newUser(t, s, "owner"), newUser(t, s, "other")
		quitter.store("abandoned")
		var blocks []string
		for i := range 10 {
			blocks = append(blocks, fmt.Sprint("block ", i))
			u.store(blocks[i])
			s.Clock.Advance(20 * time.Hour)
			mustRun(t, s, "", "drives")
		}
		u.commit(file(root, "slow", blocks...))
		testkit.Equal(t, "another's abandoned block", quitter.fetch("abandoned"), "")

		u.store("never used")
		for i := range 37 {
			u.store(fmt.Sprint("also never used ", i))
			s.Clock.Advance(20 * time.Hour)
		}
		mustRun(t, s, "", "drives")
		testkit.Equal(t, "a block after a month of uploads", u.fetch("never used"), "")
	})
}

func TestAFolderIsRefusedForATimeWhoseVersionsHaveExpired(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		u, f := newUser(t, s, "owner"), file(root, "f")
		made := u.commit(f).ChangedAt
		s.Clock.Advance(day)
		replaced := u.save(f, "two").ChangedAt
		at := func(when time.Time, after string) error {
			return errOf(u.DriveChildren(t.Context(), drive.ChildrenRequest{DriveID: u.id, Parents: []string{root}, At: when, After: after}))
		}
		s.Clock.Advance(31 * day)
		testkit.Check(t, at(made, ""))
		mustRun(t, s, "", "drives")
		for _, after := range []string{"", drive.FirstPage} {
			wantCode(t, "just before", at(replaced.Add(-1), after), drive.CodePastRetention)
			testkit.Check(t, at(replaced, after))
		}
	})
}

func TestLostContentTakesThePlaceOfNoOther(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		u, lone, list := newUser(t, s, "owner"), file(root, "lone", "old"), file(root, "list", "old", "older")
		old := u.store("old", "older").ID
		stays := file(root, "stays", "old")
		first := u.commit(lone, list, stays).FirstVersion
		u.save(lone, "new")
		u.save(list, "new")
		testkit.Must(s.Objects.Delete(t.Context(), []string{"packs/" + old + ".zip"}))
		lone.IfMatch, list.IfMatch, list.Blocks, list.Source = u.items[lone.ID].IfMatch, u.items[list.ID].IfMatch, nil, first+1
		wantCode(t, "a block", errOf(u.try(lone)), drive.CodeBlockMissing)
		testkit.Exec(t, s.DB, "UPDATE drive_block SET lost = 0")
		wantCode(t, "a list", errOf(u.try(list)), drive.CodeBlockMissing)
		u.commit(u.moved(stays, root, "moved"))
	})
}

func TestCopiesShareOneList(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		u, original := newUser(t, s, "owner"), file(root, "f", "a", "b", "a")
		u.store("a", "b")
		source := u.commit(original).FirstVersion
		all := []drive.Change{original}
		for i := range 5 {
			c := file(root, fmt.Sprint("copy ", i), "a", "b", "a")
			c.Blocks, c.Source = nil, source
			all = append(all, c)
		}
		u.commit(all[1:]...)
		testkit.Equal(t, "uses of blocks", testkit.Int(t, s.DB, "SELECT sum(refs) FROM drive_block"), 3)
		for i, c := range all {
			testkit.Equal(t, "the list", testkit.Must(u.DriveBlocks(t.Context(), drive.BlocksRequest{DriveID: u.id, Version: source + int64(i)})).Blocks, original.Blocks)
			testkit.Equal(t, "its content", u.fetch("a"), "a")
			u.commit(u.deleted(c))
			mustRun(t, s, keepNothing, "drives")
			u.requireSound()
		}
		testkit.Equal(t, "what is left", testkit.Int(t, s.DB, "SELECT (SELECT count(*) FROM drive_block) + (SELECT count(*) FROM drive_list_blocks)"), 0)
	})
}

func TestCommitsUnderAClockThatIsAheadDisturbNoLaterTime(t *testing.T) {
	for _, wrong := range []int{1, 3} {
		apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
			u, f := newUser(t, s, "owner"), file(root, "f")
			u.commit(f)
			now := s.Clock.Now().Add(time.Hour)
			s.Clock.Advance(3650 * day)
			for i := range wrong {
				s.Clock.Advance(2 * time.Hour)
				u.save(f, fmt.Sprint("ahead ", i))
				u.commit(folder(root, fmt.Sprint("made ahead ", i)))
			}
			s.Clock.Set(now)
			u.save(f, "right again")
			s.Clock.Advance(time.Hour)
			testkit.Equal(t, "a later commit's time", u.save(f, "later").ChangedAt, s.Clock.Now())
			then := testkit.Must(u.DriveChildren(t.Context(), drive.ChildrenRequest{DriveID: u.id, Parents: []string{root}, At: now.Add(time.Minute)})).Versions
			testkit.Equal(t, "the items in between", len(then), 1+wrong)
			testkit.Equal(t, "the file in between", then[0].Hash, drive.BlockHash([]byte("right again")))
			s.Clock.Advance(31 * day)
			mustRun(t, s, "", "drives")
			testkit.Equal(t, "versions after their period", len(u.versionsOf("f")), 1)
		})
	}
}

func TestACommitUnderAClockThatIsBehindExpiresNoVersionEarly(t *testing.T) {
	for _, behind := range []time.Duration{100 * day, 10_000 * day} {
		s := apptest.Start(t)
		u, f := newUser(t, s, "owner"), file(root, "f")
		u.commit(f)
		s.Clock.Advance(200 * day)
		u.save(f, "one")
		now := s.Clock.Now()
		s.Clock.Set(now.Add(-behind))
		u.save(f, "two")
		s.Clock.Set(now.Add(29 * day))
		mustRun(t, s, "", "drives")
		testkit.Equal(t, "versions within their period", len(u.versionsOf("f")), 3)
		s.Clock.Advance(2 * day)
		mustRun(t, s, "", "drives")
		testkit.Equal(t, "versions after it", len(u.versionsOf("f")), 1)
	}
}

func TestLongHistoriesAndLargeFoldersComeWholeInPages(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		u, f, dir := newUser(t, s, "owner"), file(root, "draft"), folder(root, "dir")
		u.commit(f, dir)
		// The rows of 2,500 commits, half of them before a rename.
		testkit.Exec(t, s.DB, `WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 2500)
			INSERT INTO drive_version (drive_id, seq, id, parent_id, name, name_key, type, hash, size, executable, mtime, target, etag, changed_at, deleted, replaced_at)
			SELECT drive_id, 2 + i, id, parent_id, iif(i > 1250, 'f', name), iif(i > 1250, 'f', name), type, hash, 0, 0, -1, '', etag, i, 0, i + 1 FROM drive_item, n WHERE id = ?`, f.ID)
		testkit.Exec(t, s.DB, "UPDATE drive_item SET seq = 2503, name = 'f', name_key = 'f' WHERE id = ?", f.ID)
		testkit.Exec(t, s.DB, "UPDATE drive SET seq = 2503")
		for _, deleted := range []bool{false, true} {
			if deleted {
				u.commit(u.deleted(f))
			}
			all := u.versionsOf("f")
			testkit.Equal(t, "versions", len(all), 2501)
			for i, v := range all {
				testkit.Equal(t, "a version", v.Version, int64(2503-i))
			}
		}

		var files, deletes []drive.Change
		for i := range 4500 {
			files = append(files, file(dir.ID, fmt.Sprint(i)))
		}
		for page := range slices.Chunk(files, drive.MaxPageItems) {
			u.commit(page...)
		}
		for _, c := range files[:2000] {
			deletes = append(deletes, u.deleted(c))
		}
		before := u.commit(deletes...).ChangedAt.Add(-1)
		for want, req := range map[int]drive.ChildrenRequest{4500: {At: before}, 2500: {At: before.Add(day)}, 2000: {Deleted: true}} {
			names := map[string]bool{}
			for req.DriveID, req.Parents, req.After = u.id, []string{dir.ID}, drive.FirstPage; req.After != ""; {
				page := testkit.Must(u.DriveChildren(t.Context(), req))
				for _, v := range page.Versions {
					names[v.Name] = true
				}
				req.After = page.Next
			}
			testkit.Equal(t, "children", len(names), want)
		}
	})
}

func (u *user) info() drive.Info {
	u.t.Helper()
	all := testkit.Must(u.Drives(u.t.Context())).Drives
	if i := slices.IndexFunc(all, func(info drive.Info) bool { return info.ID == u.id }); i >= 0 {
		return all[i]
	}
	return drive.Info{}
}

func TestTheSizeOfADriveFollowsItsCommitsAlsoAfterAnUpgrade(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		u, a, b := newUser(t, s, "owner"), file(root, "a", "one"), file(root, "b", "three")
		u.store("one", "three")
		u.commit(a, b, folder(root, "d"))
		size := func() [2]int64 { info := u.info(); return [2]int64{info.Files, info.Bytes} }
		testkit.Equal(t, "at first", size(), [2]int64{2, 8})
		testkit.Exec(t, s.DB, "UPDATE drive SET files = 0, file_bytes = 0, counted_to = 0")
		u.save(a, "seventeen")
		testkit.Equal(t, "once counted", size(), [2]int64{2, 14})
		u.commit(u.deleted(b), u.moved(a, root, "moved"))
		testkit.Equal(t, "after a delete", size(), [2]int64{1, 9})
	})
}

func TestADeletedDriveComesBackUntilItsVersionsExpire(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		u, ctx := newUser(t, s, "owner"), t.Context()
		u.store("a", "b")
		u.commit(file(root, "f", "a", "b"))
		testkit.Check(t, u.DeleteDrive(ctx, u.id))
		wantCode(t, "a delta", errOf(u.DriveDelta(ctx, drive.DeltaRequest{DriveID: u.id})), drive.CodeDriveDeleted)
		wantCode(t, "a commit", errOf(u.try(folder(root, "d"))), drive.CodeDriveDeleted)

		namesake := newUser(t, s, "owner")
		wantCode(t, "an undelete beside a namesake", u.UndeleteDrive(ctx, u.id), drive.CodeNameTaken)
		testkit.Check(t, u.RenameDrive(ctx, drive.RenameRequest{DriveID: namesake.id, Name: "other"}))
		s.Clock.Advance(29 * day)
		clean(t, s, map[string]int64{})
		testkit.Check(t, u.UndeleteDrive(ctx, u.id))
		wantCode(t, "a rename to its name", u.RenameDrive(ctx, drive.RenameRequest{DriveID: namesake.id, Name: "drive"}), drive.CodeNameTaken)
		testkit.Equal(t, "its items", len(u.delta("").Items), 1)

		testkit.Check(t, u.DeleteDrive(ctx, u.id))
		s.Clock.Advance(31 * day)
		clean(t, s, map[string]int64{"drives_removed": 1, "blocks_deleted": 2, "packs_emptied": 1})
		wantCode(t, "a late undelete", u.UndeleteDrive(ctx, u.id), drive.CodeDriveNotFound)
		wantCode(t, "a late delta", errOf(u.DriveDelta(ctx, drive.DeltaRequest{DriveID: u.id})), drive.CodeDriveDeleted)
		testkit.Equal(t, "its entry", u.info().ID, "")
		mustRun(t, s, "", "drives.export")
		testkit.Equal(t, "its file in the export", inExport(t, s, `"name":"f"`), false)
	})
}
