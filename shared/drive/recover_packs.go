package drive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"tidemark/shared/database"
	"tidemark/shared/objects"
)

// ownersByTag reads one segment of each drive.
func (r *recovering) ownersByTag(ctx context.Context, folders map[string][]objects.Info) (map[string]string, error) {
	byTag := map[string]string{}
	for _, listed := range folders {
		for _, object := range listed {
			header, err := readSegment(ctx, r.objects, object.Key, func(segmentEntry) {})
			if err != nil && !errors.Is(err, errDamagedExport) {
				return nil, fmt.Errorf("read %s: %w", object.Key, err)
			} else if err == nil && header.Drive != nil {
				byTag[ownerTag(header.Drive.Owner)] = header.Drive.Owner
				break
			}
		}
	}
	return byTag, nil
}

// recoverPacks gives each block its place in the newest of its owner's packs that has it.
func (r *recovering) recoverPacks(ctx context.Context, folders map[string][]objects.Info) error {
	byTag, err := r.ownersByTag(ctx, folders)
	if err != nil {
		return err
	}
	var packs []storedPack
	err = eachPage(ctx, r.objects, packPrefix, func(page []objects.Info) error {
		for _, object := range page {
			// A pack of no known owner was sent after the last export, and is an orphan.
			if id := packIDOf(object.Key); r.packOwners[id] != "" || byTag[tagOf(id)] != "" {
				packs = append(packs, storedPack{Info: object, owner: cmp.Or(r.packOwners[id], byTag[tagOf(id)])})
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	slices.SortStableFunc(packs, func(a, b storedPack) int { return b.Modified.Compare(a.Modified) })
	for group := range slices.Chunk(packs, indexesAtOnce) {
		if err := readIndexes(ctx, r.objects, group); err != nil {
			return err
		}
		for _, p := range group {
			if len(p.blocks) == 0 {
				r.problemf("%s is damaged, and does not say what it holds", p.Key)
			}
			if err := r.insertPack(ctx, p); err != nil {
				return err
			}
		}
		clear(group)
	}
	return nil
}

// insertPack keeps the blocks that no state uses too, as an upload's, so that devices need not send again what is newer than the export.
func (r *recovering) insertPack(ctx context.Context, p storedPack) error {
	rows, total := packedRows(packedBlocks(p.blocks))
	id, now := packIDOf(p.Key), r.now().UnixNano()
	_, err := r.db.Batch(ctx, addBlocks(p.owner, id, now, rows, database.Stmt("true")),
		database.Stmt("INSERT INTO drive_pack (id, owner, state, since, size, block_bytes) VALUES (?, ?, 'live', ?, ?, ?)", id, p.owner, now, p.Size, total),
		recount(database.Stmt("?", id)),
		database.Stmt("UPDATE drive_pack SET state = 'dead' WHERE id = ? AND live_bytes = 0", id))
	if err != nil {
		return fmt.Errorf("recover pack %s: %w", id, err)
	}
	return nil
}
