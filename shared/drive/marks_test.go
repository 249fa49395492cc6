package drive_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/api"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

func newMark() *drive.ConflictMark {
	return &drive.ConflictMark{
		Type: syncplan.EditEdit, Device: `Zoë's "laptop" 1/2 \/`, Name: "plan.md", DetectedAt: time.Unix(1700000000, 5).UTC(),
		LocalHash: drive.BlockHash([]byte("mine")), RemoteHash: drive.ContentHash(blocksOf("one", "two")),
	}
}

func marked(c drive.Change, privacy drive.Privacy, mark *drive.ConflictMark) drive.Change {
	c.Privacy, c.Conflict = privacy, mark
	return c
}

func symlink(parent, name, target string) drive.Change {
	c := folder(parent, name)
	c.Type, c.Target, c.Hash = syncplan.Symlink, target, drive.BlockHash([]byte(target))
	return c
}

// entry returns what the drive has of an item now.
func (u *user) entry(c drive.Change) drive.Entry {
	u.t.Helper()
	items := u.delta("").Items
	i := slices.IndexFunc(items, func(item drive.Item) bool { return item.ID == c.ID })
	if i < 0 {
		u.t.Fatalf("the drive lacks %s", c.Name)
	}
	return items[i].Entry
}

func entriesOf(page drive.Versions) []drive.Entry {
	var entries []drive.Entry
	for _, v := range page.Versions {
		entries = append(entries, v.Entry)
	}
	return entries
}

func TestMarksComeBackFromEveryRead(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		u := newUser(t, s, "owner")
		testkit.Equal(t, "an empty drive's features", u.delta("").Features, []string{drive.FeatureMarks, drive.FeatureCodecs, drive.FeatureEncryption, drive.FeatureCare})
		link := marked(symlink(root, "link", "../a/b"), "", newMark())
		first := marked(file(root, "key"), drive.OwnerOnly, newMark())
		made := u.commit(link, first)
		testkit.Equal(t, "the link", u.entry(link), link.Entry)
		testkit.Equal(t, "the file", u.entry(first), first.Entry)

		second := marked(u.items[first.ID], drive.GroupOnly, newMark())
		second.Conflict.Resolution = "keep_both"
		u.commit(second)
		versions := testkit.Must(u.DriveVersions(t.Context(), drive.VersionsRequest{DriveID: u.id, Path: "key"}))
		testkit.Equal(t, "versions", entriesOf(versions), []drive.Entry{second.Entry, first.Entry})

		deleted := u.commit(u.deleted(first))
		testkit.Equal(t, "the tombstone", u.delta(deleted.TokenBefore).Items[0].Entry, drive.Entry{ID: first.ID})
		children := testkit.Must(u.DriveChildren(t.Context(), drive.ChildrenRequest{DriveID: u.id, Parents: []string{root}, At: made.ChangedAt}))
		testkit.Equal(t, "children", entriesOf(children), []drive.Entry{first.Entry, link.Entry})
	})
}

func TestAChangeKeepsTheMarksThatItLeavesOut(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		u := newUser(t, s, "owner")
		f, settled := marked(file(root, "f"), drive.OwnerOnly, newMark()), newMark()
		settled.Resolution = "manual"
		u.commit(f)
		for _, step := range []struct {
			name                 string
			privacy, wantPrivacy drive.Privacy
			mark, wantMark       *drive.ConflictMark
		}{
			{name: "neither", wantPrivacy: drive.OwnerOnly, wantMark: newMark()},
			{name: "only a mark", mark: settled, wantPrivacy: drive.OwnerOnly, wantMark: settled},
			{name: "public", privacy: drive.Public, wantMark: settled},
			{name: "neither, when public", wantMark: settled},
			{name: "only privacy", privacy: drive.GroupOnly, wantPrivacy: drive.GroupOnly, wantMark: settled},
		} {
			change := u.moved(f, root, step.name)
			u.commit(marked(change, step.privacy, step.mark))
			testkit.Equal(t, step.name, u.entry(f), marked(change, step.wantPrivacy, step.wantMark).Entry)
		}
		link := symlink(root, "link", "target")
		link.ID, link.IfMatch = f.ID, u.items[f.ID].IfMatch
		u.commit(link)
		testkit.Equal(t, "a private file turned symlink", u.entry(f), marked(link, "", settled).Entry)
	})
}

func TestARestoreThatSaysNothingStaysPrivate(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		u := newUser(t, s, "owner")
		u.store("secret", "other")
		outer, elsewhere := marked(folder(root, "outer"), drive.GroupOnly, nil), folder(root, "elsewhere")
		inner := folder(outer.ID, "inner")
		past := []drive.Change{outer, inner, marked(file(inner.ID, "deep", "secret"), drive.OwnerOnly, nil)}
		for _, name := range []string{"same", "edited", "published", "once private"} {
			past = append(past, marked(file(root, name, "secret"), drive.OwnerOnly, newMark()))
		}
		u.commit(append(past, elsewhere)...)
		u.commit(marked(u.items[past[len(past)-1].ID], drive.Public, nil))
		for i, c := range past {
			past[i] = u.deleted(c)
		}
		u.commit(past...)

		outer = folder(root, "outer")
		inner = folder(outer.ID, "inner")
		cases := []struct {
			change drive.Change
			want   drive.Privacy
		}{
			{file(root, "same", "secret"), drive.OwnerOnly},
			{outer, drive.GroupOnly},
			{inner, ""},
			{file(inner.ID, "deep", "secret"), drive.OwnerOnly},
			{file(root, "edited", "other"), ""},
			{file(root, "another name", "secret"), ""},
			{file(elsewhere.ID, "same", "secret"), ""},
			{marked(file(root, "published", "secret"), drive.Public, nil), ""},
			{file(root, "once private", "secret"), ""},
		}
		var changes []drive.Change
		for _, c := range cases {
			changes = append(changes, c.change)
		}
		u.commit(changes...)
		for _, c := range cases {
			testkit.Equal(t, c.change.Name, u.entry(c.change), marked(c.change, c.want, nil).Entry)
		}
	})
}

func TestBadMarksAreRefused(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		u := newUser(t, s, "owner")
		f := file(root, "f")
		u.commit(f, marked(symlink(root, "public link", "f"), drive.Public, nil))
		with := func(edit func(*drive.ConflictMark)) drive.Change {
			c := marked(file(root, "x"), "", newMark())
			edit(c.Conflict)
			return c
		}
		for what, change := range map[string]drive.Change{
			"an unknown privacy":    marked(file(root, "x"), "friends", nil),
			"a private symlink":     marked(symlink(root, "x", "f"), drive.OwnerOnly, nil),
			"a delete with privacy": marked(u.deleted(f), drive.Public, nil),
			"a delete with a mark":  marked(u.deleted(f), "", newMark()),
			"no type":               with(func(m *drive.ConflictMark) { m.Type = "" }),
			"an unknown resolution": with(func(m *drive.ConflictMark) { m.Resolution = "both" }),
			"a long device":         with(func(m *drive.ConflictMark) { m.Device = strings.Repeat("é", 128) }),
			"a path as name":        with(func(m *drive.ConflictMark) { m.Name = "../x" }),
			"a long local hash":     with(func(m *drive.ConflictMark) { m.LocalHash = strings.Repeat("a", 129) }),
			"a long remote hash":    with(func(m *drive.ConflictMark) { m.RemoteHash = strings.Repeat("a", 129) }),
			"a time before 1970":    with(func(m *drive.ConflictMark) { m.DetectedAt = time.Unix(-1, 0) }),
		} {
			wantCode(t, what, errOf(u.try(change)), api.CodeInvalid)
		}
	})
}

func TestTheLongestItemsComeInPagesThatFit(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		u := newUser(t, s, "owner")
		// JSON takes six bytes for each of these characters.
		mark := newMark()
		mark.Device, mark.Name = strings.Repeat("/", 255), strings.Repeat("<", drive.MaxNameBytes)
		mark.LocalHash, mark.RemoteHash = strings.Repeat("<", 128), strings.Repeat("<", 128)
		links := make([]drive.Change, 1200) // Together, more than libSQL's 10 MB.
		for i := range links {
			links[i] = marked(symlink(root, fmt.Sprint(i), strings.Repeat("<", drive.MaxPathBytes)), "", mark)
		}
		for page := range slices.Chunk(links, 100) {
			u.commit(page...)
		}
		first := u.delta("")
		second := u.delta(first.Token)
		testkit.Equal(t, "the second page's first item", second.Items[0].Entry, links[len(first.Items)].Entry)
		children := testkit.Must(u.DriveChildren(t.Context(), drive.ChildrenRequest{DriveID: u.id, Parents: []string{root}, At: s.Clock.Now().Add(time.Hour)}))
		testkit.Equal(t, "the newest child", children.Versions[0].Entry, links[len(links)-1].Entry)
		testkit.Equal(t, "more", []bool{first.More, second.More, children.More}, []bool{true, true, true})
		for _, page := range []any{first, children} {
			if size := len(testkit.Must(json.Marshal(page))); size > 4_500_000 {
				t.Errorf("a %T takes %d bytes", page, size)
			}
		}
	})
}
