package drive

import "tidemark/shared/database"

// A state is a row of drive_item or drive_version. Each state of a file uses one block, or a list in
// drive_list, or, if it is older than that table, the blocks in its own column. The functions here take
// a query for states, with the columns of useColumns.

// useColumns selects from either table.
const useColumns = "drive_id, (SELECT owner FROM drive WHERE drive.id = drive_id) AS owner, type, hash, size, blocks"

// Conditions and values on the unqualified columns of a state.
const (
	isLone      = "type = 'file' AND size > 0 AND substr(hash, 1, 5) <> 'list:'"
	usesList    = "substr(hash, 1, 5) = 'list:' AND blocks IS NULL"
	listKey     = "hash || '@' || drive_id"
	blockFields = "entry.value->>'hash' AS hash, entry.value->>'length' AS length"
)

// listOf is the JSON of the blocks of the state that has an alias, or NULL if it has no list.
func listOf(state string) string {
	return "coalesce(" + state + ".blocks, (SELECT blocks FROM drive_list_blocks WHERE hash = " + state + ".hash || '@' || " + state + ".drive_id))"
}

// listBytesOf is the length of listOf, which it does not load.
func listBytesOf(state string) string {
	return "coalesce(octet_length(" + state + ".blocks), (SELECT octet_length(blocks) FROM drive_list_blocks WHERE hash = " +
		state + ".hash || '@' || " + state + ".drive_id), 0)"
}

// listUses gives owner, hash and n, the number of states that use it, for each list.
func listUses(states database.Statement) database.Statement {
	return database.Stmt("SELECT owner, "+listKey+" AS hash, count(*) AS n FROM (?) WHERE "+usesList+" GROUP BY 1, 2", states)
}

// blockUses gives owner, hash and length once for each use of a block: by the states themselves, and by
// the lists in a query with the columns owner and hash. content is the hash of the state or the list.
func blockUses(states, lists database.Statement) database.Statement {
	return database.Stmt(`
		SELECT owner, hash AS content, hash, size AS length FROM (?1) WHERE `+isLone+`
		UNION ALL
		SELECT state.owner, state.hash, `+blockFields+` FROM (?1) state, json_each(state.blocks) entry WHERE state.blocks IS NOT NULL
		UNION ALL
		SELECT list.owner, substr(list.hash, 1, instr(list.hash, '@') - 1), `+blockFields+`
		FROM (?2) list CROSS JOIN drive_list_blocks body ON body.hash = list.hash, json_each(body.blocks) entry`, states, lists)
}

// listsWhere narrows listUses by a condition on n, and on refs, which is NULL for a list with no row.
func listsWhere(states database.Statement, condition string) database.Statement {
	return database.Stmt("SELECT used.owner, used.hash, n FROM (?) used LEFT JOIN drive_list ON drive_list.hash = used.hash WHERE "+condition, listUses(states))
}

// gainedUses is the uses of blocks that new states bring, and lostUses those that go with states.
func gainedUses(states database.Statement) database.Statement {
	return blockUses(states, listsWhere(states, "coalesce(refs, 0) = 0"))
}

func lostUses(states database.Statement) database.Statement {
	return blockUses(states, listsWhere(states, "refs = n"))
}

// hold counts the uses of new states, whose lists are in drive_list_blocks by now.
func hold(states database.Statement) []database.Statement {
	return []database.Statement{
		countUses(gainedUses(states), +1),
		database.Stmt(`INSERT INTO drive_list (owner, hash, refs) SELECT owner, hash, n FROM (?) WHERE true
			ON CONFLICT DO UPDATE SET refs = refs + excluded.refs`, listUses(states)),
	}
}

// release takes away the uses of states that are about to be deleted. That ends any recount of their owners.
func release(states database.Statement) []database.Statement {
	return []database.Statement{
		countUses(lostUses(states), -1),
		database.Stmt("UPDATE drive_list SET refs = refs - used.n FROM (?) used WHERE drive_list.hash = used.hash", listUses(states)),
		database.Stmt("DELETE FROM drive_recount_run WHERE owner IN (SELECT owner FROM (?))", states),
	}
}

// countUses adds the uses to their blocks, or with a sign of -1 takes them away.
func countUses(uses database.Statement, sign int) database.Statement {
	return database.Stmt(`UPDATE drive_block SET refs = refs + ? * u.n, stored_at = 0
		FROM (SELECT owner, hash, count(*) AS n FROM (?) GROUP BY owner, hash) u
		WHERE drive_block.owner = u.owner AND drive_block.hash = u.hash`, sign, uses)
}

// deleteStates returns the batch that deletes the first rows of a table of states that a query's rowids name.
// The last statement is the delete. The query must give the same rows, in the same order, until then.
func deleteStates(table string, rowids database.Statement, before ...func(rows database.Statement) database.Statement) []database.Statement {
	// The blocks of large files would make a batch too long, so it ends after the lists of about 10,000.
	// A shared list counts only at the last of these states that uses it, since no earlier one can free it.
	// The OFFSET keeps the lists themselves out of the window's sort.
	const mayFreeList = "NOT shared OR id = max(id) OVER (PARTITION BY list_key, shared)"
	rows := database.Stmt("FROM "+table+` WHERE rowid IN (SELECT id FROM (
		SELECT id, sum(list) OVER (ORDER BY id) - list AS ahead FROM (
			SELECT id, iif(`+mayFreeList+`, bytes, 0) AS list FROM (
				SELECT s.rowid AS id, `+listKey+" AS list_key, blocks IS NULL AS shared, "+listBytesOf("s")+" AS bytes FROM "+table+` s
				WHERE s.rowid IN (?) LIMIT -1 OFFSET 0)))
		WHERE ahead < 1 << 20)`, rowids)
	var batch []database.Statement
	for _, statement := range before {
		batch = append(batch, statement(rows))
	}
	batch = append(batch, release(database.Stmt("SELECT "+useColumns+" ?", rows))...)
	return append(batch, database.Stmt("DELETE ?", rows))
}
