package drive_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/api"
	"tidemark/shared/client"
	"tidemark/shared/database"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

const root = drive.RootID

func TestACommitGuardsTheTree(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		u := newUser(t, s, "owner")
		u.store("one")
		outer, gone, f := folder(root, "caf\u00e9"), folder(root, "gone"), file(root, "f", "one")
		inner := folder(outer.ID, "inner")
		u.commit(inner, outer, gone, f)
		stale := u.moved(f, root, "stale")
		u.commit(u.deleted(gone), u.moved(f, root, "g"))
		before := u.delta("")

		retyped, short, copied := folder(root, "g"), file(root, "short", "one"), file(root, "copied", "x", "y")
		retyped.ID, retyped.IfMatch = f.ID, u.items[f.ID].IfMatch
		short.Size = 2
		copied.Blocks, copied.Source = nil, 1
		for what, c := range map[string]struct {
			change drive.Change
			code   string
		}{
			"an old etag":                {stale, drive.CodeTreeChanged},
			"a second delete":            {u.deleted(gone), drive.CodeTreeChanged},
			"a used id":                  {gone, drive.CodeTreeChanged},
			"a file turned folder":       {retyped, drive.CodeTreeChanged},
			"a deleted parent":           {folder(gone.ID, "x"), drive.CodeTreeChanged},
			"a file as parent":           {folder(f.ID, "x"), drive.CodeTreeChanged},
			"a name in another form":     {folder(root, "cafe\u0301"), drive.CodeTreeChanged},
			"a full folder deleted":      {u.deleted(outer), drive.CodeTreeChanged},
			"a folder inside its child":  {u.moved(outer, inner.ID, "x"), drive.CodeTreeChanged},
			"a folder inside itself":     {u.moved(outer, outer.ID, "x"), drive.CodeTreeChanged},
			"a block never stored":       {file(root, "x", "one", "two"), drive.CodeBlockMissing},
			"a block of another length":  {short, drive.CodeBlockMissing},
			"a source with another hash": {copied, drive.CodeBlockMissing},
			"a name with a slash":        {folder(root, "a/b"), api.CodeInvalid},
			"two dots":                   {folder(root, ".."), api.CodeInvalid},
			"a long name":                {folder(root, strings.Repeat("x", 256)), api.CodeInvalid},
		} {
			wantCode(t, what, errOf(u.try(folder(root, "innocent"), c.change)), c.code)
		}
		if diff := cmp.Diff(before, u.delta("")); diff != "" {
			t.Errorf("a refused commit changed the drive:\n%s", diff)
		}
		u.commit(u.moved(f, root, "caf\u00e9"), u.moved(outer, root, "g")) // Names may cross.
	})
}

func TestACommitIsAppliedOnce(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		u := newUser(t, s, "owner")
		lost := false
		s.Hooks.After = func(call testkit.Call) error {
			if call.Write && !lost {
				lost = true
				return database.ErrUncertain
			}
			return nil
		}
		ctx := client.WithIdempotencyKey(t.Context(), "key")
		request := drive.CommitRequest{DriveID: u.id, Changes: []drive.Change{folder(root, "a")}}
		first, err := u.DriveCommit(ctx, request)
		testkit.Check(t, err)
		if second, err := u.DriveCommit(ctx, request); err != nil || first != second || u.delta("").Token != first.Token || !lost {
			t.Fatalf("got %+v, then %+v, %v", first, second, err)
		}
	})
}

func TestTheDeltaPagesToAConsistentTree(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		u := newUser(t, s, "owner")
		many := make([]drive.Change, drive.MaxPageItems+1)
		for i := range many {
			many[i] = folder(root, fmt.Sprint(i))
		}
		wantCode(t, "an oversized page", errOf(u.try(many...)), api.CodeTooLarge)
		u.commit(many[1:]...)
		link, empty := folder(root, "link"), file(root, "empty")
		link.Type, link.Target, link.Hash = syncplan.Symlink, "../a/b", drive.BlockHash([]byte("../a/b"))
		empty.Mtime, empty.Executable = time.Unix(0, 0).UTC(), true
		u.commit(link, empty, u.deleted(many[9]))

		first := u.delta("")
		done := u.commit(u.deleted(many[1]))
		second := u.delta(first.Token)
		if !first.More || len(first.Items) != drive.MaxPageItems || second.More || len(second.Items) != 2 || second.Token != done.Token {
			t.Fatalf("%d items, then %+v", len(first.Items), second)
		}
		got := []drive.Entry{first.Items[drive.MaxPageItems-1].Entry, second.Items[0].Entry, second.Items[1].Entry}
		if diff := cmp.Diff([]drive.Entry{link.Entry, empty.Entry, {ID: many[1].ID}}, got); diff != "" || !second.Items[1].Deleted {
			t.Error(diff)
		}
		wantCode(t, "a foreign stamp", errOf(u.DriveDelta(t.Context(), drive.DeltaRequest{DriveID: u.id, Stamp: "x"})), drive.CodeUnknownStamp)
		wantCode(t, "a commit on a foreign stamp", errOf(u.DriveCommit(t.Context(), drive.CommitRequest{DriveID: u.id, Stamp: "x", Changes: many[:1]})),
			drive.CodeUnknownStamp)
		wantCode(t, "a bad token", errOf(u.DriveDelta(t.Context(), drive.DeltaRequest{DriveID: u.id, Token: "x"})), api.CodeInvalid)
	})
}

func upload(path, content string) drive.PlanView {
	return drive.PlanView{PathView: syncplan.PathView{Path: path, Local: &syncplan.State{Type: syncplan.File, Hash: drive.BlockHash([]byte(content))}}}
}

func (u *user) download(c drive.Change) drive.PlanView {
	return drive.PlanView{
		PathView: syncplan.PathView{Path: c.Name, Remote: &syncplan.State{Type: c.Type, Hash: c.Hash}}, ItemID: c.ID, ETag: u.items[c.ID].IfMatch,
	}
}

// The database sends siblings together, and joins their columns with slashes.
func TestTheDeltaKeepsTheOrderAndTextOfItems(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		u := newUser(t, s, "owner")
		dir := folder(root, "日本")
		changes := []drive.Change{dir}
		for i, target := range []string{"1/2/", "é/\"\\\n", "/", "7"} {
			link := folder([]string{dir.ID, root}[i%2], strings.Repeat("é", i+1))
			link.Type, link.Target, link.Hash = syncplan.Symlink, target, drive.BlockHash([]byte(target))
			changes = append(changes, link)
		}
		commit := u.commit(changes...)
		items := u.delta("").Items
		if len(items) != len(changes) {
			t.Fatalf("got %d items, want %d", len(items), len(changes))
		}
		for i, item := range items {
			want := drive.Item{Entry: changes[i].Entry, ETag: commit.Stamp, Version: commit.FirstVersion + int64(i), ChangedAt: commit.ChangedAt}
			if diff := cmp.Diff(want, item); diff != "" {
				t.Errorf("item %d (-want +got):\n%s", i, diff)
			}
		}
	})
}

func TestAPlanIsCheckedAgainstTheDrive(t *testing.T) {
	apptest.Each(t, func(t *testing.T, s *apptest.Server) {
		u := newUser(t, s, "owner")
		u.store("one", "two")
		long, old := file(root, "long", "one", "two"), file(root, "old", "one")
		u.commit(long, old)
		views := []drive.PlanView{u.download(long), u.download(old), upload("known", "two"), upload("new", "three")}
		u.commit(u.deleted(old))
		plan, err := u.SyncPlan(t.Context(), drive.PlanRequest{DriveID: u.id, Views: views})
		testkit.Check(t, err)
		want := drive.Plan{
			Actions: []syncplan.Action{
				{Kind: syncplan.Defer, Path: "old"},
				{Kind: syncplan.Upload, Path: "known", Type: syncplan.File},
				{Kind: syncplan.Download, Path: "long", Type: syncplan.File},
				{Kind: syncplan.Upload, Path: "new", Type: syncplan.File},
			},
			Stored: []string{views[2].Local.Hash}, Lists: []drive.BlockList{{Hash: long.Hash, Blocks: long.Blocks}}, Packs: plan.Packs,
			Deferred: []string{"old"},
		}
		if diff := cmp.Diff(want, plan); diff != "" || len(plan.Packs) != 1 || len(plan.Packs[0].Blocks) != 2 || u.fetch("two") != "two" {
			t.Errorf("%s\npacks %+v", diff, plan.Packs)
		}
		for _, path := range []string{"", "/a", "a/../b", "known"} {
			wantCode(t, "the path "+path, errOf(u.SyncPlan(t.Context(), drive.PlanRequest{DriveID: u.id, Views: append(views, upload(path, ""))})), api.CodeInvalid)
		}

		// A pack that has left the store is noticed when a device offers its content.
		_, err = s.Objects.Delete(t.Context(), []string{"packs/" + plan.Packs[0].ID + ".zip"})
		testkit.Check(t, err)
		if plan, err = u.SyncPlan(t.Context(), drive.PlanRequest{DriveID: u.id, Views: views}); err != nil || len(plan.Stored) > 0 || len(u.delta("").Lost) != 2 {
			t.Fatalf("got %+v, %v", plan, err)
		}
		if u.store("one", "two"); len(u.delta("").Lost) > 0 || u.fetch("one") != "one" {
			t.Error("sending the blocks again did not repair them")
		}
	})
}

func TestOwnersCannotReachEachOthersContent(t *testing.T) {
	s := apptest.Start(t)
	owner, other, ctx := newUser(t, s, "owner"), newUser(t, s, "other"), t.Context()
	committed := owner.store("secret")
	pending, send := owner.sign("pending")
	send()
	owner.commit(file(root, "f", "secret"))

	wantCode(t, "naming a block", errOf(other.try(file(root, "f", "secret"))), drive.CodeBlockMissing)
	wantCode(t, "claiming a live pack", other.CommitPack(ctx, committed), drive.CodePackGone)
	wantCode(t, "claiming a pending pack", other.CommitPack(ctx, pending), drive.CodePackGone)
	plan, err := other.SyncPlan(ctx, drive.PlanRequest{DriveID: other.id, Views: []drive.PlanView{upload("f", "secret")}})
	if err != nil || len(plan.Stored) > 0 || other.fetch("secret") != "" {
		t.Errorf("the block can be detected: %+v, %v", plan, err)
	}
	other.id = owner.id
	for what, err := range map[string]error{
		"commit":   errOf(other.try(folder(root, "x"))),
		"delta":    errOf(other.DriveDelta(ctx, drive.DeltaRequest{DriveID: owner.id})),
		"plan":     errOf(other.SyncPlan(ctx, drive.PlanRequest{DriveID: owner.id})),
		"versions": errOf(other.DriveVersions(ctx, drive.VersionsRequest{DriveID: owner.id, Path: "f"})),
		"children": errOf(other.DriveChildren(ctx, drive.ChildrenRequest{DriveID: owner.id, Parents: []string{root}})),
	} {
		wantCode(t, what, err, drive.CodeDriveNotFound)
	}
	wantCode(t, "usage", errOf(other.DriveUsage(ctx, "")), api.CodeForbidden)
}

func TestAPackMustHaveArrived(t *testing.T) {
	u := newUser(t, apptest.Start(t), "owner")
	commit, send := u.sign("one")
	wantCode(t, "before its upload", u.CommitPack(t.Context(), commit), drive.CodePackGone)
	send()
	beyond := drive.PackCommit{ID: commit.ID, Blocks: []drive.PackedBlock{{Hash: commit.Blocks[0].Hash, Offset: 1 << 62, Length: 3}}}
	wantCode(t, "a block beyond its end", u.CommitPack(t.Context(), beyond), api.CodeInvalid)
	testkit.Check(t, u.CommitPack(t.Context(), commit))
	testkit.Check(t, u.CommitPack(t.Context(), commit))
}

func TestUsageShowsWhatDeduplicationSaves(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		u := newUser(t, s, "owner")
		u.store("four", "sixsix")
		a, b, c := file(root, "a", "four", "sixsix"), file(root, "b", "four"), file(root, "c", "sixsix")
		u.commit(a, b, c)
		u.commit(u.deleted(c), u.moved(a, root, "moved"))
		list, err := s.Client.DriveUsage(t.Context(), "")
		testkit.Check(t, err)
		want := []drive.Usage{{
			Drive: drive.Drive{ID: u.id, Name: "drive"}, Owner: "owner", ChangedAt: list.Drives[0].ChangedAt,
			Files: 2, Bytes: 14, Versions: 1, StoredBytes: 10, SavedBytes: 10,
		}}
		if diff := cmp.Diff(want, list.Drives); diff != "" {
			t.Error(diff)
		}
	})
}
