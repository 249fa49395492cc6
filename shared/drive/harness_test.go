package drive_test

import (
	"crypto/md5" //nolint:gosec // It is the checksum that a signed upload carries.
	"testing"

	"tidemark/internal/pack"
	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/api"
	"tidemark/shared/client"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// user calls one drive through the HTTP API, and remembers each item's last state.
type user struct {
	*client.Client
	t     *testing.T
	id    string
	items map[string]drive.Change
	// compress says that its packs have compressed blocks.
	compress bool
}

func newUser(t *testing.T, s *apptest.Server, owner string) *user {
	t.Helper()
	c := s.ClientOf(owner)
	d, err := c.Drive(t.Context(), drive.DriveRequest{Name: "drive", Create: true})
	testkit.Check(t, err)
	return &user{Client: c, t: t, id: d.ID, items: map[string]drive.Change{}}
}

func blocksOf(contents ...string) []drive.Block {
	blocks := make([]drive.Block, len(contents))
	for i, content := range contents {
		blocks[i] = drive.Block{Hash: drive.BlockHash([]byte(content)), Length: int64(len(content))}
	}
	return blocks
}

// sign prepares a pack, and returns the function that uploads it.
func (u *user) sign(contents ...string) (commit drive.PackCommit, upload func()) {
	u.t.Helper()
	w := pack.NewWriter(nil)
	for _, content := range contents {
		data := []byte(content)
		if u.compress {
			w.Add(new(pack.Codec).Encode(drive.BlockHash(data), data))
		} else {
			w.Add(pack.Extent{Hash: drive.BlockHash(data), Length: int64(len(data))}, data)
		}
	}
	data, extents, err := w.Finish()
	testkit.Check(u.t, err)
	sum := md5.Sum(data) //nolint:gosec // See the import.
	signed, err := u.SignPack(u.t.Context(), drive.PackRequest{Size: int64(len(data)), MD5: sum[:]})
	testkit.Check(u.t, err)
	commit.ID = signed.ID
	for _, e := range extents {
		commit.Blocks = append(commit.Blocks, drive.PackedBlock(e))
	}
	return commit, func() { testkit.Check(u.t, u.Upload(u.t.Context(), signed.Put, data, nil)) }
}

func (u *user) store(contents ...string) drive.PackCommit {
	u.t.Helper()
	commit, upload := u.sign(contents...)
	upload()
	testkit.Check(u.t, u.CommitPack(u.t.Context(), commit))
	return commit
}

// fetch returns a block's bytes, or "" if the drive does not offer it.
func (u *user) fetch(content string) string {
	u.t.Helper()
	found, err := u.LocateBlocks(u.t.Context(), drive.LocateRequest{Hashes: []string{drive.BlockHash([]byte(content))}})
	if testkit.Check(u.t, err); len(found.Packs) == 0 {
		return ""
	}
	block := found.Packs[0].Blocks[0]
	buf := make([]byte, block.Length)
	testkit.Check(u.t, u.Download(u.t.Context(), found.Packs[0].Get, block.Offset, buf, nil))
	return string(buf)
}

func folder(parent, name string) drive.Change {
	return drive.Change{Entry: drive.Entry{ID: drive.NewID(), ParentID: parent, Name: name, Type: syncplan.Folder}}
}

func file(parent, name string, contents ...string) drive.Change {
	c, blocks := folder(parent, name), blocksOf(contents...)
	c.Type, c.Hash = syncplan.File, drive.ContentHash(blocks)
	for _, b := range blocks {
		c.Size += b.Length
	}
	if len(blocks) > 1 {
		c.Blocks = blocks
	}
	return c
}

func (u *user) moved(c drive.Change, parent, name string) drive.Change {
	c = u.items[c.ID]
	c.ParentID, c.Name = parent, name
	return c
}

func (u *user) deleted(c drive.Change) drive.Change {
	return drive.Change{Entry: drive.Entry{ID: c.ID}, IfMatch: u.items[c.ID].IfMatch, Delete: true}
}

func (u *user) try(changes ...drive.Change) (drive.Commit, error) {
	done, err := u.DriveCommit(u.t.Context(), drive.CommitRequest{DriveID: u.id, Changes: changes})
	for _, c := range changes {
		if c.IfMatch = done.Stamp; err == nil {
			u.items[c.ID] = c
		}
	}
	return done, err
}

func (u *user) commit(changes ...drive.Change) drive.Commit {
	u.t.Helper()
	done, err := u.try(changes...)
	testkit.Check(u.t, err)
	return done
}

func (u *user) delta(token string) drive.Delta {
	u.t.Helper()
	delta, err := u.DriveDelta(u.t.Context(), drive.DeltaRequest{DriveID: u.id, Token: token})
	testkit.Check(u.t, err)
	return delta
}

func wantCode(t *testing.T, what string, err error, code string) {
	t.Helper()
	if !api.HasCode(err, code) {
		t.Errorf("%s: got %v, want %s", what, err, code)
	}
}

func errOf[T any](_ T, err error) error { return err }
