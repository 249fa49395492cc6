package drive_test

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/internal/testkit/hooktest"
	"tidemark/shared/cleanup"
	"tidemark/shared/drive"
)

// check runs a whole check, and returns the names of what is damaged.
func (u *user) check(req drive.CheckRequest) (tally drive.CheckTally, damaged []string) {
	u.t.Helper()
	for more := true; more; more = req.Cursor != "" {
		step := testkit.Must(u.CheckDrives(u.t.Context(), req))
		tally.Add(step.CheckTally)
		for _, d := range step.Damaged {
			damaged = append(damaged, d.Name)
		}
		req.Cursor = step.Next
	}
	slices.Sort(damaged)
	return tally, damaged
}

var readAll = drive.CheckRequest{ReadShare: 1}

func (u *user) requireSound() {
	u.t.Helper()
	if tally, damaged := u.check(readAll); len(damaged) > 0 || tally.WrongCounts+tally.PacksRewritten+tally.ExportsDamaged > 0 {
		u.t.Fatalf("a check found %+v and %q", tally, damaged)
	}
}

// checkable has a file of one block, one of two, and a past version, and returns the pack of the first two.
func checkable(t *testing.T, s *apptest.Server) (u *user, packKey string) {
	u = newUser(t, s, "owner")
	packKey = "packs/" + u.store("alone", "first", "second").ID + ".zip"
	past := file(root, "past", "alone")
	u.commit(file(root, "lone", "alone"), file(root, "list", "first", "second"), past)
	u.save(past, "present")
	u.requireSound()
	return u, packKey
}

func edit(t *testing.T, s *apptest.Server, key string, change func([]byte) []byte) {
	t.Helper()
	data := change(objectOf(t, s, key))
	testkit.Must(s.Objects.Delete(t.Context(), []string{key}))
	if data != nil {
		testkit.Check(t, s.Objects.Put(t.Context(), key, data, "application/zip"))
	}
}

func replacing(old string) func([]byte) []byte {
	return func(data []byte) []byte { return bytes.Replace(data, []byte(old), bytes.ToUpper([]byte(old)), 1) }
}

func TestDamageInTheStoreIsNamedAndMended(t *testing.T) {
	all := []string{"list", "lone", "past"}
	for name, c := range map[string]struct {
		change     func([]byte) []byte
		seen, read []string
	}{
		"removed":        {func([]byte) []byte { return nil }, all, all},
		"emptied":        {func([]byte) []byte { return []byte{} }, all, all},
		"cut short":      {func(data []byte) []byte { return bytes.Split(data, []byte("second"))[0] }, []string{"list"}, []string{"list"}},
		"a block's byte": {replacing("alone"), nil, []string{"lone", "past"}},
	} {
		t.Run(name, func(t *testing.T) {
			apptest.Each(t, func(t *testing.T, s *apptest.Server) {
				u, key := checkable(t, s)
				edit(t, s, key, c.change)
				_, damaged := u.check(drive.CheckRequest{})
				testkit.Equal(t, "without reading", damaged, c.seen)
				_, damaged = u.check(readAll)
				testkit.Equal(t, "with reading", damaged, c.read)
				testkit.Equal(t, "devices are asked", len(u.delta("").Lost) > 0, true)
				testkit.Equal(t, "the list tells", testkit.Must(u.Drives(t.Context())).Damaged, true)
				u.store("alone", "first", "second")
				u.requireSound()
				mustRun(t, s, keepNothing)
				u.requireSound()
			})
		})
	}
}

func TestAPackThatIsPutBackIsSoundAgain(t *testing.T) {
	s := apptest.Start(t)
	u, key := checkable(t, s)
	whole := objectOf(t, s, key)
	edit(t, s, key, func([]byte) []byte { return nil })
	u.check(drive.CheckRequest{})
	mustRun(t, s, keepNothing)
	testkit.Check(t, s.Objects.Put(t.Context(), key, whole, "application/zip"))
	_, damaged := u.check(drive.CheckRequest{})
	testkit.Equal(t, "damaged", damaged, nil)
}

func TestAPackWithADamagedIndexIsRewritten(t *testing.T) {
	s := apptest.Start(t)
	u, key := checkable(t, s)
	edit(t, s, key, func(data []byte) []byte { return data[:len(data)-30] })
	tally, damaged := u.check(drive.CheckRequest{})
	if tally.PacksRewritten != 1 || damaged != nil {
		t.Errorf("got %+v and %q", tally, damaged)
	}
	u.requireSound()
}

func TestAShareReadsSomePacksAndOneAtLeast(t *testing.T) {
	u := newUser(t, apptest.Start(t), "owner")
	for i := range 20 {
		u.store(fmt.Sprint(i))
	}
	for share, want := range map[float64]int64{0: 0, 0.001: 1, 0.25: 5, 1: 20} {
		tally, _ := u.check(drive.CheckRequest{ReadShare: share})
		testkit.Equal(t, fmt.Sprint("packs read for ", share), tally.PacksRead, want)
	}
}

func TestCleanupDeletesNoContentWhileTheIndexIsWrong(t *testing.T) {
	alone := drive.BlockHash([]byte("alone"))
	for name, sql := range map[string][]string{
		"no count":        {"UPDATE drive_block SET refs = 0 WHERE hash <> '" + alone + "'"},
		"a low count":     {"UPDATE drive_block SET refs = 1"},
		"a list's count":  {"UPDATE drive_list SET refs = 0"},
		"no list's row":   {"DELETE FROM drive_list", "UPDATE drive_block SET refs = 0 WHERE length > 5"},
		"no blocks":       {"DELETE FROM drive_block", "UPDATE drive_pack SET live_bytes = 0"},
		"no packs":        {"DELETE FROM drive_block", "DELETE FROM drive_pack"},
		"live packs dead": {"UPDATE drive_pack SET state = 'dead'"},
	} {
		t.Run(name, func(t *testing.T) {
			apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
				u, _ := checkable(t, s)
				s.Clock.Advance(time.Hour) // Past the objects' own times.
				packs := keysIn(t, s, "packs/")
				for _, statement := range sql {
					testkit.Exec(t, s.DB, statement)
				}
				for range 2 {
					if result := runJobs(t, s, keepNothing, "drives"); len(result.Errors) != 1 || !strings.Contains(result.Errors[0], "tidemark check") {
						t.Fatalf("got %+v", result)
					}
				}
				testkit.Equal(t, "packs", keysIn(t, s, "packs/"), packs)
				if tally, damaged := u.check(drive.CheckRequest{}); tally.WrongCounts == 0 && len(damaged) == 0 {
					t.Error("a check found nothing")
				}
				u.check(drive.CheckRequest{Repair: true})
				u.requireSound()
				mustRun(t, s, keepNothing, "drives")
				for _, content := range []string{"alone", "first", "second", "present"} {
					testkit.Equal(t, "content", u.fetch(content), content)
				}
			})
		})
	}
}

func TestCountsThatAreTooHighStopCleanupUntilTheyAreMended(t *testing.T) {
	s := apptest.Start(t)
	u, _ := checkable(t, s)
	// The counts are now those of a file that the database has lost.
	testkit.Exec(t, s.DB, "DELETE FROM drive_item WHERE name = 'list'")
	tally, _ := u.check(drive.CheckRequest{})
	testkit.Equal(t, "wrong counts", tally.WrongCounts, 3)
	testkit.Equal(t, "errors", len(runJobs(t, s, keepNothing, "drives").Errors), 1)
	testkit.Equal(t, "versions", len(u.versionsOf("past")), 2)
	testkit.Equal(t, "those too high", tally.Overcounts, 3)
	stamp := u.delta("").Stamp
	u.check(drive.CheckRequest{Repair: true})
	wantCode(t, "a device's stamp", errOf(u.DriveDelta(t.Context(), drive.DeltaRequest{DriveID: u.id, Stamp: stamp})), drive.CodeUnknownStamp)
	mustRun(t, s, "", "drives")
	testkit.Equal(t, "the lost file's content, at first", u.fetch("first"), "first")
	mustRun(t, s, keepNothing, "drives")
	testkit.Equal(t, "the lost file's content", u.fetch("first"), "")
}

func TestARepairTakesNothingFromAnotherOwnersPack(t *testing.T) {
	s := apptest.Start(t)
	checkable(t, s)
	thief := newUser(t, s, "thief")
	claim, send := thief.sign("ALONE")
	claim.Blocks[0].Hash = drive.BlockHash([]byte("alone"))
	send()
	testkit.Check(t, thief.CommitPack(t.Context(), claim))
	thief.commit(file(root, "claimed", "alone"))
	tally, damaged := thief.check(drive.CheckRequest{ReadShare: 1, Repair: true})
	if tally.BlocksFound > 0 || len(damaged) != 1 || thief.fetch("alone") == "alone" {
		t.Errorf("got %+v and %q", tally, damaged)
	}
}

func TestACheckIsRightBesideCommitsAndCleanup(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		u, _ := checkable(t, s)
		f := file(root, "busy")
		u.commit(f)
		for at := range 24 {
			calls, meddling := 0, false
			s.Hooks.Before = func(testkit.Call) error {
				if calls++; calls == at+8 && !meddling {
					meddling = true
					u.save(f, "alone", fmt.Sprint("edit ", at))
					if at%2 == 0 {
						mustRun(t, s, "versions=0s", "drives")
					}
				}
				return nil
			}
			tally, damaged := u.check(drive.CheckRequest{Repair: true})
			if s.Hooks.Before = nil; tally.WrongCounts > 0 || len(damaged) > 0 {
				t.Fatalf("with a commit before call %d: %+v and %q", at+8, tally, damaged)
			}
		}
		u.requireSound()
	})
}

func TestAnAuditGoesOnAcrossRuns(t *testing.T) {
	s := apptest.Start(t)
	for i := range 6 {
		u, f := newUser(t, s, fmt.Sprint("owner", i)), file(root, "f")
		u.commit(f)
		u.save(f, "old")
		u.save(f, "new")
	}
	s.Clock.Advance(31 * day)
	// Each run has time for a few batches.
	s.Hooks.After = func(call testkit.Call) error {
		if call.Write {
			s.Clock.Advance(time.Minute)
		}
		return nil
	}
	request, runs := cleanup.Request{Jobs: []string{"drives"}}, 0
	for more := true; more; runs++ {
		ctx, cancel := context.WithTimeout(t.Context(), 8*time.Minute)
		result := testkit.Must(s.Cleanup.Run(ctx, request))
		if cancel(); runs > 30 || len(result.Errors) > 0 {
			t.Fatalf("run %d: %+v", runs, result)
		}
		more, request.Continue = result.More, result.ID
	}
	if left := testkit.Int(t, s.DB, "SELECT count(*) FROM drive_block"); left != 6 || runs < 2 {
		t.Errorf("%d blocks are left after %d runs", left, runs)
	}
}

func TestTheDailyCheckReportsDamageAndItsEnd(t *testing.T) {
	hook := hooktest.Start(t)
	s := apptest.Start(t, "TIDEMARK_NOTIFY_URL="+hook.URL)
	u, key := checkable(t, s)
	mustRun(t, s, "")
	edit(t, s, key, replacing("first"))
	s.Clock.Advance(day)
	result := testkit.Must(s.RunDue(t.Context()))
	testkit.Equal(t, "alerts", hook.Events(), []string{"content damaged started"})
	testkit.Equal(t, "warnings", len(result.Warnings), 1)
	u.store("first")
	mustRun(t, s, "", "drives.export")
	testkit.Equal(t, "alerts", hook.Events(), []string{"content damaged ended"})
}

func TestNoPackIsDeletedThatHasTheLastSoundCopyOfABlock(t *testing.T) {
	for name, remove := range map[string]func(*apptest.Server, *user){
		"as a dead one": func(s *apptest.Server, _ *user) { mustRun(t, s, keepNothing, "drives") },
		"by a purge": func(_ *apptest.Server, u *user) {
			testkit.Check(t, u.PurgeVersions(t.Context(), drive.PurgeRequest{DriveID: u.id}))
			testkit.Must(u.ScrubDrives(t.Context()))
		},
		"as an orphan": func(s *apptest.Server, _ *user) {
			testkit.Exec(t, s.DB, "DELETE FROM drive_pack WHERE state = 'dead'")
			s.Clock.Advance(time.Hour)
			mustRun(t, s, keepNothing, "drives")
		},
	} {
		for _, damage := range []func([]byte) []byte{replacing("precious"), func([]byte) []byte { return nil }} {
			s := apptest.Start(t)
			u := newUser(t, s, "owner")
			old := "packs/" + u.store("precious", "unused").ID + ".zip"
			u.commit(file(root, "f", "precious"))
			mustRun(t, s, "orphans=0s", "drives")
			rewritten := slices.DeleteFunc(keysIn(t, s, "packs/"), func(key string) bool { return key == old })
			edit(t, s, rewritten[0], damage)
			remove(s, u)
			testkit.Equal(t, name+": the old pack is there", slices.Contains(keysIn(t, s, "packs/"), old), false)
			testkit.Equal(t, name+": the content", u.fetch("precious"), "precious")
		}
	}
}
