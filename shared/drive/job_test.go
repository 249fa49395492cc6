package drive_test

import (
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/drive"
	"tidemark/shared/objects"
)

const day = 24 * time.Hour

// clean runs the job, and requires these counts of it and of its preview.
func clean(t *testing.T, s *apptest.Server, want map[string]int64) {
	t.Helper()
	for _, dryRun := range []bool{true, false} {
		result, err := s.Client.RunCleanup(t.Context(), cleanup.Request{Jobs: []string{"drives"}, DryRun: dryRun, BatchSize: 1})
		if err != nil || len(result.Errors) > 0 {
			t.Fatal(err, result.Errors)
		}
		got := map[string]int64{}
		for name, n := range result.Jobs[0].Counts {
			if n > 0 && name != cleanup.BytesReclaimed {
				got[name] = n
			}
		}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Fatalf("dry run %v (-want +got):\n%s", dryRun, diff)
		}
	}
}

func TestCleanupFreesOnlyWhatHasExpired(t *testing.T) {
	apptest.Each(t, func(t *testing.T, s *apptest.Server) {
		u, nothing := newUser(t, s, "owner"), map[string]int64{}
		u.store("shared", "most of the pack")
		u.store("alone")
		u.store("half", "kept")
		doomed := []drive.Change{file(root, "a", "shared", "most of the pack", "shared"), file(root, "b", "alone"), file(root, "c", "half")}
		old := u.commit(append(doomed, file(root, "kept", "shared", "kept"))...)
		s.Clock.Advance(time.Second)
		current := u.commit(u.deleted(doomed[0]), u.deleted(doomed[1]), u.deleted(doomed[2]))

		s.Clock.Advance(30 * day)
		clean(t, s, nothing)
		u.delta(old.Token)
		s.Clock.Advance(time.Millisecond)
		clean(t, s, map[string]int64{"versions_deleted": 3, "tombstones_deleted": 3, "blocks_deleted": 3, "packs_emptied": 1, "packs_repacked": 2})
		wantCode(t, "an old token", errOf(u.DriveDelta(t.Context(), drive.DeltaRequest{DriveID: u.id, Token: old.Token, Stamp: old.Stamp})), drive.CodeTokenExpired)
		wantCode(t, "a dead block", errOf(u.try(file(root, "again", "alone"))), drive.CodeBlockMissing)
		u.delta(current.Token)

		s.Clock.Advance(7*day - time.Millisecond)
		clean(t, s, nothing)
		s.Clock.Advance(time.Millisecond)
		clean(t, s, map[string]int64{"packs_deleted": 3, cleanup.ObjectsDeleted: 3})
		page, err := s.Objects.List(t.Context(), objects.ListParams{Prefix: "packs/"})
		if err != nil || len(page.Objects) != 1 || page.Objects[0].Size != testkit.Int(t, s.DB, "SELECT bytes FROM drive_total") {
			t.Errorf("the store holds %+v, %v", page, err)
		}
		if u.fetch("shared") != "shared" || u.fetch("kept") != "kept" {
			t.Error("live content is gone")
		}
	})
}

func TestAnUnfinishedUploadGetsADay(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		u := newUser(t, s, "owner")
		s.Clock.Advance(time.Hour) // Past the objects' own times.
		u.store("never used")
		commit, send := u.sign("never committed")
		send()
		s.Clock.Advance(day)
		clean(t, s, map[string]int64{})
		s.Clock.Advance(time.Millisecond)
		clean(t, s, map[string]int64{"blocks_deleted": 1, "packs_emptied": 1, "packs_abandoned": 1, "orphaned_packs_deleted": 1, cleanup.ObjectsDeleted: 1})
		wantCode(t, "a late commit", u.CommitPack(t.Context(), commit), drive.CodePackGone)
	})
}

func TestCleanupWinsAPackBetweenItsCheckAndItsClaim(t *testing.T) {
	s := apptest.Start(t)
	u := newUser(t, s, "owner")
	commit, send := u.sign("late")
	send()
	s.Hooks.Before = func(call testkit.Call) error {
		if call.Write {
			testkit.Exec(t, s.DB, "DELETE FROM drive_pack")
		}
		return nil
	}
	if wantCode(t, "the commit", u.CommitPack(t.Context(), commit), drive.CodePackGone); u.fetch("late") != "" {
		t.Error("the block was recorded")
	}
}

func TestARepackDoesNotLeaveABlockBehind(t *testing.T) {
	s := apptest.Start(t)
	u := newUser(t, s, "owner")
	stored := u.store("kept", "most of the pack")
	u.commit(file(root, "f", "kept"))
	s.Clock.Advance(2 * day)
	s.Hooks.After = func(call testkit.Call) error {
		if b := stored.Blocks[1]; strings.HasPrefix(call.Statements[0].SQL, "INSERT INTO drive_pack") {
			testkit.Exec(t, s.DB, "INSERT INTO drive_block (owner, hash, pack_id, position, length, refs, stored_at, lost) VALUES ('owner', ?, ?, ?, ?, 1, 0, 0)", b.Hash, stored.ID, b.Offset, b.Length)
		}
		return nil
	}
	result, err := s.Client.RunCleanup(t.Context(), cleanup.Request{Jobs: []string{"drives"}, Keep: cleanup.Keep{"dead-packs": 0}})
	if err != nil || len(result.Errors) > 0 || result.Jobs[0].Counts["packs_repacked"] > 0 || u.fetch("most of the pack") == "" {
		t.Fatalf("got %+v, %v", result, err)
	}
}

// TestNoQueryGrowsWithTheDrive reads the plan of every statement of a sync and of a cleanup.
func TestNoQueryGrowsWithTheDrive(t *testing.T) {
	broad := regexp.MustCompile(`^SCAN (drive\w*|[idp])\b|\((drive_id|owner)=\?\)$`)
	// These read a table that holds only the batch, one row, or an index of just the rows to be handled.
	narrow := regexp.MustCompile(`drive_(staged|total|segment|recount_run|doubt)|idx_drive_(pack_sparse|pack_small|pack_missing|block_lost)|^SCAN d$|^SEARCH owner_database `)
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		var statements []database.Statement
		s.Hooks.After = func(call testkit.Call) error {
			statements = append(statements, call.Statements...)
			return nil
		}
		u := newUser(t, s, "owner")
		u.store("one", "two", "most of the pack")
		a, b := file(root, "a", "one", "two"), file(root, "b", "most of the pack")
		u.commit(a, b)
		u.delta(u.commit(u.deleted(b)).TokenBefore)
		u.fetch("one")
		testkit.Check(t, errOf(u.SyncPlan(t.Context(), drive.PlanRequest{DriveID: u.id, Views: []drive.PlanView{u.download(a), upload("c", "one")}})))
		testkit.Check(t, errOf(u.DriveVersions(t.Context(), drive.VersionsRequest{DriveID: u.id, Path: "a"})))
		past, err := u.DriveChildren(t.Context(), drive.ChildrenRequest{DriveID: u.id, Parents: []string{root}, Deleted: true})
		if err != nil || len(past.Versions) != 1 || past.Versions[0].Name != "b" {
			t.Errorf("got %+v, %v", past, err)
		}
		s.Clock.Advance(31 * day)
		testkit.Check(t, errOf(s.Client.RunCleanup(t.Context(), cleanup.Request{Jobs: []string{"drives"}})))
		for _, statement := range statements {
			results, err := s.DB.Batch(t.Context(), database.Stmt("EXPLAIN QUERY PLAN ?", statement))
			testkit.Check(t, err)
			for _, row := range results[0] {
				if step := row.Text(3); broad.MatchString(step) && !narrow.MatchString(step) {
					t.Errorf("%s, in %s", step, statement.SQL)
				}
			}
		}
	})
}

func versionsAfterEachBatch(t *testing.T, s *apptest.Server) (left []int64) {
	s.Hooks.After = func(call testkit.Call) error {
		if slices.ContainsFunc(call.Statements, func(s database.Statement) bool { return s.SQL == "DELETE ?" }) {
			left = append(left, testkit.Int(t, s.DB, "SELECT count(*) FROM drive_version"))
		}
		return nil
	}
	testkit.Must(s.Cleanup.Run(t.Context(), cleanup.Request{Jobs: []string{"drives"}}))
	return left
}

func TestABatchOfVersionsIsBoundedByTheirBlocks(t *testing.T) {
	s := apptest.Start(t)
	u := newUser(t, s, "owner")
	u.store("a")
	for i := range 3 {
		f := file(root, "f", slices.Repeat([]string{"a"}, 15_000+i)...)
		u.commit(f)
		u.commit(u.deleted(f))
	}
	s.Clock.Advance(31 * day)
	testkit.Equal(t, "versions after each batch", versionsAfterEachBatch(t, s), []int64{2, 1, 0})
}

func TestCopiesOfAHugeFileExpireInOneBatch(t *testing.T) {
	s := apptest.Start(t)
	u, original := newUser(t, s, "owner"), file(root, "f", slices.Repeat([]string{"a"}, 15_000)...)
	u.store("a")
	source := u.commit(original).FirstVersion
	var copies, deletes []drive.Change
	for _, name := range []string{"b", "c", "d"} {
		c := original
		c.ID, c.Name, c.Blocks, c.Source = drive.NewID(), name, nil, source
		copies = append(copies, c)
	}
	u.commit(copies...)
	for _, c := range append(copies, original) {
		deletes = append(deletes, u.deleted(c))
	}
	u.commit(deletes...)
	s.Clock.Advance(31 * day)
	testkit.Equal(t, "versions after each batch", versionsAfterEachBatch(t, s), []int64{0})
}
