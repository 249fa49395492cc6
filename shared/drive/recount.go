package drive

import (
	"context"
	"fmt"
	"net/http"

	"tidemark/shared/api"
	"tidemark/shared/database"
)

// A check counts all uses afresh in drive_recount. Commits may go on meanwhile, since each comparison first
// catches up with them. When a state is deleted the recount begins again.

// inRecount applies a batch if the check's recount is still the owner's, and a condition holds. If not, it
// returns no rows, and the check is where it must go on from.
func (k *checking) inRecount(ctx context.Context, condition database.Statement, batch ...database.Statement) ([]database.Rows, error) {
	current := database.Stmt("SELECT id FROM drive_recount_run WHERE owner = ?", k.owner)
	results, err := database.Repeat(ctx, k.db, append([]database.Statement{guard("overtaken").Require("(?) = ? AND ?", current, k.at.Recount, condition)}, batch...)...)
	if err == nil {
		return results[1:], nil
	} else if !guard("overtaken").Failed(err) {
		return nil, fmt.Errorf("count uses: %w", err)
	}
	rows, err := database.Query(ctx, k.db, current)
	switch {
	case err != nil:
		return nil, err
	case len(rows) == 0:
		k.at = checkCursor{Phase: phaseResetCounts}
	case rows[0].Text(0) != k.at.Recount:
		return nil, api.Errorf(http.StatusConflict, CodeCheckOvertaken, "another check of these drives has begun; wait for it, and check again")
	}
	return nil, nil
}

func (k *checking) deleteRecount() database.Statement {
	return database.Stmt("DELETE FROM drive_recount WHERE owner = ?1 AND hash IN (SELECT hash FROM drive_recount WHERE owner = ?1 LIMIT 20000)", k.owner)
}

func (k *checking) resetCounts(ctx context.Context) error {
	if k.at.Recount == "" {
		k.at.Recount = randomHex(12)
		if _, err := database.Repeat(ctx, k.db, database.Stmt("REPLACE INTO drive_recount_run VALUES (?, ?)", k.owner, k.at.Recount)); err != nil {
			return fmt.Errorf("begin to count uses: %w", err)
		}
	}
	results, err := k.inRecount(ctx, database.Stmt("1"), k.deleteRecount(),
		database.Stmt("UPDATE drive SET recounted_to = 0 WHERE owner = ? AND recounted_to > 0", k.owner),
		database.Stmt("SELECT 1 FROM drive_recount WHERE owner = ? LIMIT 1", k.owner))
	if results != nil && len(results[2]) == 0 {
		k.nextPhase()
	}
	return err
}

func (k *checking) behind() database.Statement {
	return database.Stmt("SELECT id, recounted_to FROM drive WHERE owner = ? AND recounted_to < seq LIMIT 1", k.owner)
}

// countSpan counts the uses in the next span that has not been counted, and reports false if there is none.
func (k *checking) countSpan(ctx context.Context) (counted bool, err error) {
	rows, err := database.Query(ctx, k.db, k.behind())
	if err != nil || len(rows) == 0 {
		return false, err
	}
	page, err := k.nextSpan(ctx, rows[0].Text(0), rows[0].Int(1))
	if err != nil {
		return false, err
	}
	const add = "INSERT INTO drive_recount SELECT ? ON CONFLICT DO UPDATE SET uses = uses + excluded.uses"
	states := page.states(useColumns)
	newLists := database.Stmt("SELECT * FROM (?) used WHERE NOT EXISTS (SELECT 1 FROM drive_recount r WHERE r.owner = used.owner AND r.hash = used.hash)", listUses(states))
	_, err = k.inRecount(ctx, database.Stmt("(SELECT recounted_to FROM drive WHERE id = ?) = ?", page.driveID, page.after),
		database.Stmt(add, database.Stmt("owner, hash, max(length), count(*) FROM (?) WHERE true GROUP BY hash", blockUses(states, newLists))),
		database.Stmt(add, database.Stmt("owner, hash, 0, n FROM (?) WHERE true", listUses(states))),
		database.Stmt("UPDATE drive SET recounted_to = min(?, seq) WHERE id = ?", page.through, page.driveID))
	return true, err
}

// The keys of lists sort after every block's hash.
const firstListKey, afterListKeys = "list:", "list;"

func (k *checking) compareBlocks(ctx context.Context) error {
	return k.compare(ctx, "drive_block", "", firstListKey, func(inRange database.Statement) []database.Statement {
		return []database.Statement{
			// A block whose place is unknown is asked for again.
			database.Stmt(`INSERT OR IGNORE INTO drive_block (owner, hash, pack_id, position, length, refs, stored_at, lost)
				SELECT owner, hash, '', 0, length, uses, 0, 1 FROM drive_recount WHERE ?`, inRange),
			// What turns out to be unused waits as an upload does, for a device that has its file.
			database.Stmt(`UPDATE drive_block SET stored_at = ? WHERE ? AND refs > 0 AND NOT EXISTS (
				SELECT 1 FROM drive_recount r WHERE r.owner = drive_block.owner AND r.hash = drive_block.hash)`, k.now().UnixNano(), inRange),
			database.Stmt(`UPDATE drive_block SET lost = 1 WHERE ? AND NOT lost AND NOT EXISTS (
				SELECT 1 FROM drive_pack p WHERE p.id = pack_id AND p.owner = drive_block.owner AND state = 'live')`, inRange),
		}
	})
}

func (k *checking) compareLists(ctx context.Context) error {
	return k.compare(ctx, "drive_list", firstListKey, afterListKeys, func(inRange database.Statement) []database.Statement {
		return []database.Statement{database.Stmt("INSERT OR IGNORE INTO drive_list (owner, hash, refs) SELECT owner, hash, uses FROM drive_recount WHERE ?", inRange)}
	})
}

// compare takes the comparison of a table with the recount one step further, in a range of keys. For a repair,
// addRows returns the statements that give the table the rows which it lacks in a part of that range.
func (k *checking) compare(ctx context.Context, table, from, to string, addRows func(inRange database.Statement) []database.Statement) error {
	if counted, err := k.countSpan(ctx); counted || err != nil {
		return err
	}
	const limit = 10_000
	after := max(k.at.Key, from)
	nth := func(table string) string {
		return "coalesce((SELECT hash FROM " + table + " WHERE owner = ?1 AND hash > ?2 ORDER BY hash LIMIT 1 OFFSET ?4), ?3)"
	}
	rows, err := database.Query(ctx, k.db, database.Stmt("SELECT min(?3, "+nth(table)+", "+nth("drive_recount")+")", k.owner, after, to, limit))
	if err != nil {
		return fmt.Errorf("count uses: %w", err)
	}
	through := rows[0].Text(0)
	inRange := database.Stmt("owner = ? AND hash > ? AND hash <= ?", k.owner, after, through)
	uses := "coalesce((SELECT uses FROM drive_recount r WHERE r.owner = " + table + ".owner AND r.hash = " + table + ".hash), 0)"
	caughtUp := database.Stmt("NOT EXISTS (?)", k.behind())
	results, err := k.inRecount(ctx, caughtUp,
		database.Stmt("SELECT count(*), sum(refs > "+uses+") FROM "+table+" WHERE ? AND refs <> "+uses, inRange),
		database.Stmt("SELECT count(*) FROM drive_recount r WHERE ? AND NOT EXISTS (SELECT 1 FROM "+table+" t WHERE t.owner = r.owner AND t.hash = r.hash)", inRange))
	if results == nil {
		return err
	}
	found := CheckTally{WrongCounts: results[0].First().Int(0) + results[1].First().Int(0), Overcounts: results[0].First().Int(1)}
	if k.request.Repair {
		if found.Overcounts > 0 && !k.at.Disowned {
			if err := k.disownStamps(ctx); err != nil {
				return err
			}
		}
		results, err := k.inRecount(ctx, caughtUp, append(addRows(inRange), database.Stmt("UPDATE "+table+" SET refs = "+uses+" WHERE ? AND refs <> "+uses, inRange))...)
		if results == nil {
			return err
		}
	}
	k.progress.Add(found)
	k.at.Key, k.at.Wrong = through, k.at.Wrong || (found.WrongCounts > 0 && !k.request.Repair)
	if through == to {
		k.nextPhase()
	}
	return nil
}

// disownStamps makes all the owner's devices merge, as after a restore from a backup. The database may have lost
// files that they take for stored.
func (k *checking) disownStamps(ctx context.Context) error {
	drives, err := database.Query(ctx, k.db, database.Stmt("SELECT id FROM drive WHERE owner = ? AND removal = 0", k.owner))
	for _, row := range drives {
		old := database.Stmt("SELECT stamp FROM drive_commit WHERE drive_id = ?1 AND stamp <> (SELECT stamp FROM drive WHERE id = ?1) LIMIT 20000", row.Text(0))
		if err == nil {
			_, err = k.db.Batch(ctx, advance(row.Text(0), k.now().UnixNano(), 0)...)
		}
		for more := true; more && err == nil; {
			var results []database.Rows
			results, err = database.Repeat(ctx, k.db,
				database.Stmt("DELETE FROM drive_commit WHERE drive_id = ? AND stamp IN (?)", row.Text(0), old), database.Stmt("SELECT EXISTS (?)", old))
			more = err == nil && results[1].First().Bool(0)
		}
	}
	k.at.Disowned = err == nil
	return err
}

func (k *checking) clearCounts(ctx context.Context) error {
	if k.at.Recount != "" {
		if err := k.settleDoubt(ctx, "counts"); err != nil {
			return err
		}
	}
	// Another check may have begun, and the rows are then its own.
	const ended = "NOT EXISTS (SELECT 1 FROM drive_recount_run WHERE owner = ?)"
	results, err := database.Repeat(ctx, k.db,
		database.Stmt("DELETE FROM drive_recount_run WHERE owner = ? AND id = ?", k.owner, k.at.Recount),
		database.Stmt("? AND "+ended, k.deleteRecount(), k.owner),
		database.Stmt("SELECT 1 FROM drive_recount WHERE owner = ? AND "+ended+" LIMIT 1", k.owner, k.owner))
	if err != nil {
		return fmt.Errorf("end the count of uses: %w", err)
	}
	k.at.Recount = ""
	if len(results[2]) == 0 {
		k.nextPhase()
	}
	return nil
}
