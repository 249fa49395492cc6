package drive_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"tidemark/internal/pack"
	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/api"
	"tidemark/shared/client"
	"tidemark/shared/drive"
	"tidemark/shared/objects"
	"tidemark/shared/syncplan"
)

func withAllFeatures(c *client.Client) *client.Client {
	return c.WithFeatures(drive.FeatureCodecs, drive.FeatureChunks, drive.FeatureEncryption)
}

func TestAClientWithoutCodecsGetsPlainBytes(t *testing.T) {
	apptest.Each(t, func(t *testing.T, s *apptest.Server) {
		u := newUser(t, s, "owner")
		contents := []string{"raw", strings.Repeat("x", drive.MaxBlockSize)}
		for i := range 300 {
			contents = append(contents, strings.Repeat(fmt.Sprint("line ", i, "\n"), 100))
		}
		u.compress = true
		stored := u.store(contents...)
		request := drive.LocateRequest{}
		for _, b := range stored.Blocks {
			request.Hashes = append(request.Hashes, b.Hash)
		}
		testkit.Equal(t, "with codecs", testkit.Must(withAllFeatures(u.Client).LocateBlocks(t.Context(), request)).Packs[0].Blocks, stored.Blocks)

		sources, got := testkit.Must(u.LocateBlocks(t.Context(), request)).Packs, 0
		for _, source := range sources {
			for _, b := range source.Blocks[:1+len(source.Blocks)/50] {
				data := make([]byte, b.Length)
				testkit.Check(t, u.Download(t.Context(), source.Get, b.Offset, data, nil))
				testkit.Equal(t, "a block", drive.PackedBlock{Hash: drive.BlockHash(data), Offset: b.Offset, Length: b.Length}, b)
			}
			got += len(source.Blocks)
		}
		testkit.Equal(t, "blocks and sources", []int{got, len(sources)}, []int{len(contents), 5})

		download := func(signed objects.SignedRequest) error {
			return u.Download(t.Context(), signed, 0, make([]byte, 1), nil)
		}
		for _, field := range []string{"pack=", "blocks=", "key=", "expires=", "signature="} {
			altered := sources[0].Get
			altered.URL = strings.Replace(altered.URL, field, field+"1", 1)
			if err := download(altered); !errors.Is(err, client.ErrURLExpired) {
				t.Errorf("with another %s %v", field, err)
			}
		}
		s.Clock.Advance(time.Hour + time.Second)
		if err := download(sources[0].Get); !errors.Is(err, client.ErrURLExpired) {
			t.Errorf("after an hour: %v", err)
		}
	})
}

func TestABlocksCodecIsChecked(t *testing.T) {
	u := newUser(t, apptest.Start(t), "owner")
	for name, edit := range map[string]func(*drive.PackedBlock){
		"an unknown codec":       func(b *drive.PackedBlock) { b.Codec, b.StoredLength = "lz4/x", 1 },
		"no stored length":       func(b *drive.PackedBlock) { b.Codec = pack.Zstd },
		"no codec":               func(b *drive.PackedBlock) { b.StoredLength = 1 },
		"a negative length":      func(b *drive.PackedBlock) { b.Codec, b.StoredLength = pack.Zstd, -1 },
		"past the end of a pack": func(b *drive.PackedBlock) { b.Codec, b.StoredLength = pack.Zstd, 1000 },
	} {
		commit, upload := u.sign("block")
		upload()
		edit(&commit.Blocks[0])
		wantCode(t, name, u.CommitPack(t.Context(), commit), api.CodeInvalid)
	}
}

func TestFilesAreCutByContentUnlessAnOlderClientHasSyncedLately(t *testing.T) {
	s := apptest.Start(t)
	older := s.ClientOf("owner")
	newer, ctx := withAllFeatures(older), t.Context()
	id := testkit.Must(newer.Drive(ctx, drive.DriveRequest{Name: "drive", Create: true})).ID
	allowed := func() bool {
		return slices.Contains(testkit.Must(newer.DriveDelta(ctx, drive.DeltaRequest{DriveID: id})).Features, drive.FeatureChunks)
	}
	token := testkit.Must(older.DriveDelta(ctx, drive.DeltaRequest{DriveID: id})).Token
	testkit.Equal(t, "after a mere look", allowed(), true)
	for name, step := range map[string]func() error{
		"joining":  func() error { return errOf(older.Drive(ctx, drive.DriveRequest{Name: "drive", Create: true})) },
		"polling":  func() error { return errOf(older.DriveDelta(ctx, drive.DeltaRequest{DriveID: id, Token: token})) },
		"planning": func() error { return errOf(older.SyncPlan(ctx, drive.PlanRequest{DriveID: id})) },
	} {
		testkit.Check(t, step())
		s.Clock.Advance(29 * day)
		testkit.Equal(t, "29 days after "+name, allowed(), false)
		s.Clock.Advance(2 * day)
		testkit.Equal(t, "31 days after "+name, allowed(), true)
	}
}

func TestDownloadsWhoseListsDoNotFitAreDeferred(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		u := newUser(t, s, "owner")
		u.store("a", "b")
		var views []drive.PlanView
		for i, content := range []string{"a", "b"} {
			f := file(root, content, slices.Repeat([]string{content}, drive.MaxFileBlocks-i)...)
			u.commit(f)
			views = append(views, u.download(f))
		}
		plan := testkit.Must(u.SyncPlan(t.Context(), drive.PlanRequest{DriveID: u.id, Views: views}))
		if len(plan.Lists) != 1 || plan.Actions[0].Kind != syncplan.Defer || plan.Actions[1].Kind != syncplan.Download {
			t.Fatalf("got %d lists, and %+v", len(plan.Lists), plan.Actions)
		}
		testkit.Equal(t, "the list is the download's", plan.Lists[0].Blocks[0], blocksOf(plan.Actions[1].Path)[0])
	})
}

func TestAnEncryptedDriveTakesOnlySealedItemsFromClientsThatKnowOfIt(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		plain, ctx, keyID := newUser(t, s, "owner"), t.Context(), strings.Repeat("ab", 16)
		older := &user{Client: plain.Client, t: t, items: map[string]drive.Change{}}
		u := &user{Client: withAllFeatures(plain.Client), t: t, items: map[string]drive.Change{}}
		u.id = testkit.Must(u.Drive(ctx, drive.DriveRequest{Name: "secret", Create: true, KeyID: keyID, Keyring: "first"})).ID
		older.id = u.id
		sealed := folder(root, "0123")
		sealed.Sealed = "c2VhbGVk"
		wantCode(t, "a sealed item on a plain drive", errOf(plain.try(sealed)), api.CodeInvalid)
		wantCode(t, "a plain item", errOf(u.try(folder(root, "name"))), api.CodeInvalid)
		for name, edit := range map[string]func(*drive.Change){
			"a time": func(c *drive.Change) { c.Mtime = time.Now() }, "a slash": func(c *drive.Change) { c.Sealed = "a/b" },
			"a hash": func(c *drive.Change) { c.Hash = "a/b" }, "a size": func(c *drive.Change) { c.Size = 1 },
		} {
			odd := sealed
			edit(&odd)
			wantCode(t, "a sealed folder with "+name, errOf(u.try(odd)), api.CodeInvalid)
		}
		u.commit(sealed)
		testkit.Equal(t, "the item", u.delta("").Items[0].Entry, sealed.Entry)

		for name, err := range map[string]error{
			"find":     errOf(older.Drive(ctx, drive.DriveRequest{Name: "secret", Create: true})),
			"delta":    errOf(older.DriveDelta(ctx, drive.DeltaRequest{DriveID: u.id})),
			"plan":     errOf(older.SyncPlan(ctx, drive.PlanRequest{DriveID: u.id})),
			"versions": errOf(older.DriveVersions(ctx, drive.VersionsRequest{DriveID: u.id, Path: "0123"})),
			"put":      errOf(older.try(folder(root, "name"))),
			"delete":   errOf(older.try(u.deleted(sealed))),
		} {
			wantCode(t, "an older client's "+name, err, drive.CodeEncrypted)
		}

		set := func(c *client.Client, driveID, keyID string) error {
			return c.SetDriveKeyring(ctx, drive.KeyringRequest{DriveID: driveID, KeyID: keyID, Keyring: "second"})
		}
		wantCode(t, "another key", set(u.Client, u.id, strings.Repeat("cd", 16)), drive.CodeDriveNotFound)
		wantCode(t, "another owner", set(s.ClientOf("other"), u.id, keyID), drive.CodeDriveNotFound)
		wantCode(t, "a plain drive", set(u.Client, plain.id, keyID), drive.CodeDriveNotFound)
		testkit.Check(t, set(u.Client, u.id, keyID))
		found := testkit.Must(u.Drive(ctx, drive.DriveRequest{Name: "secret", Create: true, KeyID: strings.Repeat("cd", 16), Keyring: "third"}))
		testkit.Equal(t, "the key", found.KeyID+" "+found.Keyring, keyID+" second")
	})
}
