package cleanup

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"tidemark/shared/database"
)

func (t tables) enqueue(job string, query database.Statement) database.Statement {
	return database.Stmt(`WITH queued (object_key, size) AS (?)
		INSERT OR IGNORE INTO `+t.outbox+` (object_key, size, job)
		SELECT object_key, coalesce(size, 0), ? FROM queued WHERE object_key IS NOT NULL`, query, job)
}

// ownKeys is true of the outbox rows that this pass drains.
func (p *Pass) ownKeys() database.Statement {
	return database.Stmt("job = ?", p.job.Name)
}

// Drain deletes the objects that the job has queued, for a job that must know that they are gone. Every
// pass ends with it anyway.
func (p *Pass) Drain(ctx context.Context) error { return p.drain(ctx) }

// drain deletes the job's queued objects. A key that fails stays queued for the
// next run, and does not hold up the keys after it.
func (p *Pass) drain(ctx context.Context) error {
	var failed int
	var firstFailure string
	for after, checked := "", ""; ; {
		keys, err := p.queuedAfter(ctx, after)
		if err != nil {
			return fmt.Errorf("read outbox: %w", err)
		}
		if len(keys) == 0 {
			break
		}
		if p.target != nil && p.target.AlsoNamed != nil && slices.Max(keys) > checked {
			if checked, err = p.dropAlsoNamed(ctx, after); err != nil {
				return err
			}
			continue
		}
		after = slices.Max(keys)
		failures, err := p.deleteObjects(ctx, keys)
		if err != nil {
			return err
		}
		if failed += len(failures); firstFailure == "" && failed > 0 {
			firstFailure = failures[0][0] + ": " + failures[0][1]
		}
	}
	if failed > 0 {
		return fmt.Errorf("the store kept %d of the objects, which stay queued for the next run (%s)", failed, firstFailure)
	}
	return nil
}

// queuedAfter reads a page of keys as one value, which is far cheaper than a row
// each. A page is several of the store's bulk deletes, which it sends together.
// In someone else's database it is one: keys there can be long, and can be reused
// between the check and the delete.
func (p *Pass) queuedAfter(ctx context.Context, after string) (keys []string, err error) {
	limit := 8000
	if p.target != nil {
		limit = 1000
	}
	rows, err := database.Query(ctx, p.lease.db, database.Stmt("SELECT json_group_array(object_key) FROM (SELECT object_key FROM "+
		p.lease.outbox+" WHERE ? AND object_key > ? ORDER BY object_key LIMIT ?)", p.ownKeys(), after, limit))
	if err == nil {
		err = rows.First().JSON(0, &keys)
	}
	return keys, err
}

// dropAlsoNamed takes out of the outbox the next keys that a row names in another
// spelling. It returns the last key that it has checked.
func (p *Pass) dropAlsoNamed(ctx context.Context, after string) (last string, err error) {
	const most = 100_000
	var keys []string
	for last = after; len(keys) < most; {
		page, err := p.queuedAfter(ctx, last)
		if err != nil {
			return "", fmt.Errorf("read outbox: %w", err)
		} else if len(page) == 0 {
			break
		}
		keys, last = append(keys, page...), slices.Max(page)
	}
	if err := p.Proceed(ctx); err != nil {
		return "", err
	}
	named, err := p.target.AlsoNamed(ctx, p, keys)
	if err != nil {
		return "", err
	}
	for page := range slices.Chunk(named, 1000) {
		if _, err := p.lease.commit(ctx, database.Repeat, database.Stmt("DELETE FROM "+p.lease.outbox+" WHERE ?", p.keysIn(page))); err != nil {
			return "", err
		}
	}
	return last, nil
}

// Readdress changes how the job's queued keys start, for when they were queued for the
// wrong place.
func (p *Pass) Readdress(ctx context.Context, from, to string) error {
	_, err := p.Commit(ctx, database.Stmt("UPDATE OR REPLACE "+p.lease.outbox+
		" SET object_key = ?2 || substr(object_key, length(?1) + 1) WHERE ?3 AND substr(object_key, 1, length(?1)) = ?1", from, to, p.ownKeys()))
	return err
}

// QueuedFolders returns the first path segment of the job's queued keys, once each.
func (p *Pass) QueuedFolders(ctx context.Context) ([]string, error) {
	rows, err := database.Query(ctx, p.lease.db, database.Stmt(
		"SELECT DISTINCT substr(object_key, 1, instr(object_key, '/') - 1) FROM "+p.lease.outbox+" WHERE ?", p.ownKeys()))
	if p.lacksOutbox(err) {
		return nil, nil
	}
	return column(rows), err
}

// lacksOutbox reports whether a query failed because no real run has made a target's outbox yet.
func (p *Pass) lacksOutbox(err error) bool {
	return p.target != nil && err != nil && strings.Contains(err.Error(), "no such table: "+p.lease.outbox)
}

// drainEarly returns only the errors that must stop the job. The others come up
// again in the drain that ends every pass.
func (p *Pass) drainEarly(ctx context.Context) error {
	if err := p.drain(ctx); errors.Is(err, errOutOfTime) || errors.Is(err, errLeaseLost) {
		return err
	}
	return nil
}

// deleteObjects returns the key and the reason of each failure.
func (p *Pass) deleteObjects(ctx context.Context, keys []string) ([][2]string, error) {
	keys, err := p.confirmKeys(ctx, keys)
	if err != nil || len(keys) == 0 {
		return nil, err
	}
	if p.store == nil {
		return nil, fmt.Errorf("%d objects are queued for deletion, but no bucket is set", len(keys))
	}
	refused, err := p.store.Delete(ctx, keys)
	if err != nil {
		return nil, err
	}
	failures, kept := make([][2]string, len(refused)), map[string]bool{}
	for i, f := range refused {
		failures[i], kept[f.Key] = [2]string{f.Key, strings.ToValidUTF8(f.Reason, "?")}, true
	}
	gone := p.keysIn(slices.DeleteFunc(keys, func(key string) bool { return kept[key] }))

	// The objects are gone whatever the time, so the audit must hear of it.
	ctx, cancel := afterwards(ctx)
	defer cancel()
	_, err = p.lease.commit(ctx, database.Repeat,
		p.Tally(BytesReclaimed, database.Stmt("SELECT sum(size) FROM "+p.lease.outbox+" WHERE ?", gone)),
		database.Stmt("DELETE FROM "+p.lease.outbox+" WHERE ?", gone),
		p.TallyChanges(ObjectsDeleted),
		database.Stmt(`UPDATE `+p.lease.outbox+` SET attempts = attempts + 1, last_error = f.value ->> 1
			FROM json_each(?) AS f WHERE ? AND object_key = f.value ->> 0`, database.JSON{Value: failures}, p.ownKeys()))
	p.run.progressed = p.run.progressed || len(failures) < len(keys)
	return failures, err
}

func (p *Pass) keysIn(keys []string) database.Statement {
	return database.Stmt("? AND object_key IN (SELECT value FROM json_each(?))", p.ownKeys(), database.JSON{Value: keys})
}

// confirmKeys checks the lease and the deadline just before objects are deleted.
// Where keys can be reused, it also drops those that a row names again.
func (p *Pass) confirmKeys(ctx context.Context, keys []string) ([]string, error) {
	if err := p.Proceed(ctx); err != nil {
		return nil, err
	}
	if p.target == nil || p.target.StillNamed == nil {
		_, err := p.lease.commit(ctx, database.Repeat)
		return keys, err
	}
	all := p.keysIn(keys)
	results, err := p.lease.commit(ctx, database.Repeat,
		database.Stmt("DELETE FROM "+p.lease.outbox+" WHERE ? AND object_key IN (?)", p.ownKeys(),
			p.target.StillNamed(database.Stmt("SELECT value FROM json_each(?)", database.JSON{Value: keys}))),
		database.Stmt("SELECT object_key FROM "+p.lease.outbox+" WHERE ?", all))
	if err != nil {
		return nil, err
	}
	return column(results[1]), nil
}

// previewOutbox counts the objects that are queued already.
func (p *Pass) previewOutbox(ctx context.Context) error {
	query := database.Stmt("SELECT count(*), sum(size) FROM "+p.lease.outbox+" WHERE ?", p.ownKeys())
	if p.target != nil && p.target.StillNamed != nil {
		query = database.Stmt("? AND object_key NOT IN (?)", query,
			p.target.StillNamed(database.Stmt("SELECT object_key FROM "+p.lease.outbox+" WHERE ?", p.ownKeys())))
	}
	err := p.CountQuery(ctx, query, ObjectsDeleted, BytesReclaimed)
	if p.lacksOutbox(err) {
		return nil
	}
	return err
}

func column(rows database.Rows) []string {
	values := make([]string, len(rows))
	for i, row := range rows {
		values[i] = row.Text(0)
	}
	return values
}
