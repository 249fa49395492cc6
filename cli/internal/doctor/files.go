package doctor

import (
	"context"
	"crypto/md5"
	"errors"
	"fmt"
	"slices"

	"tidemark/internal/pack"
	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// The steps that move a file through presigned URLs. Its content is the trial's name.

const fileName = "trial"

// storedFile is what the server has been told of the file so far.
type storedFile struct {
	drive, pack, item, etag string
}

func (s *subject) hash() string { return drive.BlockHash([]byte(s.name)) }

func (s *subject) tryDrive(ctx context.Context) (string, error) {
	c := s.client.WithFeatures(drive.FeatureCodecs, drive.FeatureChunks)
	made, err := c.Drive(ctx, drive.DriveRequest{Name: s.name, Create: true})
	if err != nil {
		return "", s.explain(catalog.DriveFind, err)
	}
	s.file.drive, s.file.item = made.ID, drive.NewID()
	if err := s.upload(ctx); err != nil {
		return "", err
	}
	commit, err := c.DriveCommit(ctx, drive.CommitRequest{DriveID: made.ID, Changes: []drive.Change{{Entry: drive.Entry{
		ID: s.file.item, ParentID: "root", Name: fileName, Type: syncplan.File, Hash: s.hash(), Size: int64(len(s.name)),
	}}}})
	if err != nil {
		return "", s.explain(catalog.DriveCommit, err)
	}
	s.file.etag = commit.Stamp
	located, err := c.LocateBlocks(ctx, drive.LocateRequest{Hashes: []string{s.hash()}})
	if err != nil {
		return "", s.explain(catalog.BlocksLocate, err)
	}
	return "uploaded, committed and downloaded a file", s.download(ctx, catalog.BlocksLocate, located.Packs)
}

func (s *subject) upload(ctx context.Context) error {
	w := pack.NewWriter(nil)
	w.Add(pack.Extent{Hash: s.hash(), Length: int64(len(s.name))}, []byte(s.name))
	data, extents, err := w.Finish()
	if err != nil {
		return err
	}
	sum := md5.Sum(data)
	signed, err := s.client.SignPack(ctx, drive.PackRequest{Size: int64(len(data)), MD5: sum[:]})
	if err != nil {
		return s.explain(catalog.PackSign, err)
	}
	s.file.pack = signed.ID
	commit := drive.PackCommit{ID: signed.ID, Blocks: []drive.PackedBlock{drive.PackedBlock(extents[0])}}
	// Committing too early shows whether the function can tell that an object is
	// missing. Without s3:ListBucket it cannot, and no lost pack would be sent again.
	err = s.client.CommitPack(ctx, commit)
	if err == nil {
		return errors.New("the store claims to have an object that was never sent; check AWS_ENDPOINT_URL_S3")
	} else if !api.HasCode(err, drive.CodePackGone) {
		return s.explain(catalog.PackCommit, err)
	}
	if err := s.client.Upload(ctx, signed.Put, data, nil); err != nil {
		return explainTransfer(catalog.FnDrive, signed.Put, err)
	}
	err = s.client.CommitPack(ctx, commit)
	if api.HasCode(err, drive.CodePackGone) {
		return errors.New("the upload was accepted, but not by the server's store; check " + publicEndpoint)
	}
	return s.explain(catalog.PackCommit, err)
}

// trySyncPlan plans as a device that cannot cut files by content. The function then
// notes that on the drive, which is the one write that it ever makes.
func (s *subject) trySyncPlan(ctx context.Context) (string, error) {
	c := s.client.WithFeatures(drive.FeatureCodecs)
	plan, err := c.SyncPlan(ctx, drive.PlanRequest{DriveID: s.file.drive, Views: []drive.PlanView{{
		PathView: syncplan.PathView{Path: fileName, Remote: &syncplan.State{Type: syncplan.File, Hash: s.hash()}},
		ItemID:   s.file.item, ETag: s.file.etag,
	}}})
	if err != nil {
		return "", s.explain(catalog.SyncPlan, err)
	}
	if err := s.download(ctx, catalog.SyncPlan, plan.Packs); err != nil {
		return "", err
	}
	delta, err := c.DriveDelta(ctx, drive.DeltaRequest{DriveID: s.file.drive})
	if err != nil {
		return "", s.explain(catalog.DriveDelta, err)
	}
	if slices.Contains(delta.Features, drive.FeatureChunks) {
		return "", errors.New("the sync-plan function could not write to the database; check that its TIDEMARK_DB_TOKEN is not read-only")
	}
	return "planned a download, and its signed URL gave the file", nil
}

// download fetches the file from where a route has said that it is.
func (s *subject) download(ctx context.Context, route catalog.Route, sources []drive.PackSource) error {
	if len(sources) != 1 || len(sources[0].Blocks) != 1 {
		return expect(route, fmt.Sprintf("%d places for the file", len(sources)), "one")
	}
	got := make([]byte, len(s.name))
	err := s.client.Download(ctx, sources[0].Get, sources[0].Blocks[0].Offset, got, nil)
	if err == nil && string(got) != s.name {
		err = errors.New("other bytes came than were sent")
	}
	if err != nil {
		return explainTransfer(route.Function, sources[0].Get, err)
	}
	return nil
}
