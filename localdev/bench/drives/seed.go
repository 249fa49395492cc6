package main

import (
	"context"
	"errors"
	"io/fs"
	"log"
	"os"
	"path/filepath"
	"testing/fstest"
	"time"

	"tidemark/internal/pack"
	"tidemark/internal/record"
	"tidemark/migrations"
	"tidemark/shared/database"
	"tidemark/shared/database/sqlite"
	"tidemark/shared/drive"
	"tidemark/shared/objects"
	"tidemark/shared/objects/disk"
	"tidemark/shared/syncplan"
	"tidemark/wiring/deployment"
)

const (
	seedFile = "tidemark.db"
	// firstUnseeded is the migration before which the seeded schema stops.
	firstUnseeded = "0012"
)

// seeder writes drives straight into a SQLite file and a folder of packs, as the release before
// migration 0012 would have left them. Ids and hashes are as random as real ones.
type seeder struct {
	db      database.DB
	objects objects.Store
	// began is when every drive's history starts.
	began time.Time

	driveID string
	seq     int64
	// states and contents are yet to be written.
	states   record.Writer
	pending  int
	contents []string
}

// seedOnce fills dir, unless an earlier run has.
func seedOnce(ctx context.Context, dir string, seed func(context.Context, *seeder) error) error {
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	log.Printf("seeding %s", filepath.Base(dir))
	draft := dir + ".draft"
	if err := errors.Join(os.RemoveAll(draft), os.MkdirAll(filepath.Join(draft, "db"), 0o700), os.MkdirAll(filepath.Join(draft, "objects"), 0o700)); err != nil {
		return err
	}
	db, err := sqlite.Open(sqlite.Config{
		Path: filepath.Join(draft, "db", seedFile), Timeout: time.Minute,
		Pragmas: []string{"journal_mode = MEMORY", "synchronous = OFF", "cache_size = -1000000"},
	})
	if err != nil {
		return err
	}
	if err := errors.Join(fill(ctx, db, filepath.Join(draft, "objects"), seed), db.Close()); err != nil {
		return err
	}
	// Both engines expect WAL mode, which is a mark in the file.
	if db, err = sqlite.Open(sqlite.Config{Path: filepath.Join(draft, "db", seedFile)}); err != nil {
		return err
	}
	_, err = deployment.Read(ctx, db)
	if err := errors.Join(err, db.Close()); err != nil {
		return err
	}
	return os.Rename(draft, dir)
}

func fill(ctx context.Context, db database.DB, objectDir string, seed func(context.Context, *seeder) error) error {
	names, err := fs.Glob(migrations.Files, "*.sql")
	if err != nil {
		return err
	}
	older := fstest.MapFS{}
	for _, name := range names {
		if name < firstUnseeded {
			older[name] = &fstest.MapFile{}
			if older[name].Data, err = migrations.Files.ReadFile(name); err != nil {
				return err
			}
		}
	}
	if _, err := database.Migrate(ctx, db, older); err != nil || seed == nil {
		return err
	}
	info, err := deployment.Read(ctx, db)
	if err != nil {
		return err
	}
	return seed(ctx, &seeder{db: db, objects: objects.WithPrefix(disk.New(disk.Config{Dir: objectDir}), info.Prefix), began: time.Now().AddDate(0, 0, -40)})
}

// state is a row of drive_item, or with replacedAt one of drive_version.
type state struct {
	id, parent, name string
	// content is one block that no other state has. It is empty for a folder, and so is name for a tombstone.
	content    string
	replacedAt time.Time
	deleted    bool
}

const seededStamp = "000000000000000000000001"

// drive makes a drive of the states that build adds, oldest first.
func (s *seeder) drive(ctx context.Context, name string, build func(add func(state))) (err error) {
	s.driveID, s.seq = drive.NewID()[:16], 0
	build(func(v state) {
		s.add(v)
		if s.pending == drive.MaxPackBlocks {
			err = errors.Join(err, s.flush(ctx))
		}
	})
	if err = errors.Join(err, s.flush(ctx)); err != nil {
		return err
	}
	_, err = s.db.Batch(ctx,
		database.Stmt("INSERT INTO drive (id, owner, name, seq, stamp, changed_at) VALUES (?, ?, ?, ?, ?, ?)", s.driveID, owner, name, s.seq, seededStamp, time.Now().UnixNano()),
		database.Stmt("INSERT INTO drive_commit (drive_id, stamp) VALUES (?, ?)", s.driveID, seededStamp))
	return err
}

func (s *seeder) add(v state) {
	kind, hash := syncplan.Folder, ""
	if v.name == "" {
		kind = ""
	} else if v.content != "" {
		kind, hash, s.contents = syncplan.File, drive.BlockHash([]byte(v.content)), append(s.contents, v.content)
	}
	s.seq, s.pending = s.seq+1, s.pending+1
	s.states.Row().Int(s.seq).Text(v.id, v.parent, v.name, v.name, string(kind), hash).
		Int(int64(len(v.content)), s.began.UnixNano()+s.seq).Bool(v.deleted).Int(record.Nanos(v.replacedAt))
}

// flush writes the pending states, and one pack with their content.
func (s *seeder) flush(ctx context.Context) error {
	if s.pending == 0 {
		return nil
	}
	const columns = "drive_id, etag, executable, mtime, target, seq, id, parent_id, name, name_key, type, hash, size, changed_at, deleted"
	rows := func(count int) database.Statement {
		return database.Stmt("SELECT ?, ?, 0, ?, '', "+record.Columns(count)+" FROM "+record.Rows, s.driveID, seededStamp, s.began.UnixNano(), s.states.String())
	}
	batch := []database.Statement{
		database.Stmt("INSERT INTO drive_item ("+columns+") ? WHERE value->>10 = -1", rows(10)),
		database.Stmt("INSERT INTO drive_version ("+columns+", replaced_at) ? WHERE value->>10 <> -1", rows(11)),
	}
	if len(s.contents) > 0 {
		stored, err := s.putPack(ctx)
		if err != nil {
			return err
		}
		batch = append(batch, stored...)
	}
	s.states, s.pending, s.contents = record.Writer{}, 0, nil
	_, err := s.db.Batch(ctx, batch...)
	return err
}

// putPack stores the pending content, and returns the statements that record it.
func (s *seeder) putPack(ctx context.Context) ([]database.Statement, error) {
	data, extents, err := packOf(s.contents)
	if err != nil {
		return nil, err
	}
	var blocks record.Writer
	var total int64
	for _, e := range extents {
		blocks.Row().Text(e.Hash).Int(e.Offset, e.Length)
		total += e.Length
	}
	id := drive.NewID()
	return []database.Statement{
		database.Stmt("INSERT INTO drive_block (owner, pack_id, refs, stored_at, hash, position, length) SELECT ?, ?, 1, 0, "+record.Columns(3)+" FROM "+record.Rows,
			owner, id, blocks.String()),
		database.Stmt("INSERT INTO drive_pack (id, owner, state, since, size, block_bytes, live_bytes) VALUES (?1, ?2, 'live', ?3, ?4, ?5, ?5)",
			id, owner, s.began.UnixNano(), len(data), total),
		database.Stmt("UPDATE drive_total SET bytes = bytes + ?", len(data)),
	}, s.objects.Put(ctx, "packs/"+id+".zip", data, "application/zip")
}

func packOf(contents []string) ([]byte, []pack.Extent, error) {
	w := pack.NewWriter(nil)
	for _, content := range contents {
		w.Add(pack.Extent{Hash: drive.BlockHash([]byte(content)), Length: int64(len(content))}, []byte(content))
	}
	return w.Finish()
}
