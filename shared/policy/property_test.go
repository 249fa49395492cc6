package policy

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

// randomSchema is four tables with random foreign keys to earlier ones, and rows
// that share objects.
func randomSchema(random *rand.Rand) string {
	const tables, rows = 4, 8
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	var script strings.Builder
	for t := range tables {
		fmt.Fprintf(&script, "CREATE TABLE t%d (id INTEGER PRIMARY KEY, at, key", t)
		links := min(t, 2)
		for l := range links {
			fmt.Fprintf(&script, ", p%d INTEGER REFERENCES t%d ON DELETE %s", l, random.IntN(t), pick("CASCADE", "CASCADE", "SET NULL", "NO ACTION", "RESTRICT"))
		}
		fmt.Fprintf(&script, ") %s; %s", pick("", "WITHOUT ROWID"), pick("", fmt.Sprintf("CREATE INDEX i%d ON t%[1]d (at);", t)))
		for id := range rows {
			fmt.Fprintf(&script, "INSERT INTO t%d VALUES (%d, %s, 'up/%d'", t, id, pick("OLD_", "OLD_", "OLD_ + 1", "NEW_", "NULL"), random.IntN(20))
			for range links {
				script.WriteString(", " + pick("NULL", fmt.Sprint(random.IntN(rows)), fmt.Sprint(random.IntN(rows))))
			}
			script.WriteString(");")
		}
	}
	return script.String()
}

// Whatever the schema and the order of the policies: the dry run is exact or says
// that it is not, no key dangles, every deleted row is counted and archived, the
// objects left are those that are named, and it makes no difference whether SQLite
// enforces foreign keys.
func TestRandomSchemas(t *testing.T) {
	t.Parallel()
	const all = "(SELECT 0, id, key FROM t0 UNION ALL SELECT 1, id, key FROM t1 UNION ALL SELECT 2, id, key FROM t2 UNION ALL SELECT 3, id, key FROM t3)"
	for seed := range uint64(6) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			script := randomSchema(random)
			var policies []string
			for _, table := range random.Perm(4) {
				policies = append(policies, rule(fmt.Sprint("t", table), inBucket, "archive = true"))
			}
			var outcomes []database.Rows
			for _, enforced := range []string{"ON", "OFF"} {
				f := newFixture(t, openFile(t, "foreign_keys = "+enforced))
				f.exec(script)
				for _, row := range testkit.Exec(t, f.db, "SELECT DISTINCT key FROM "+all) {
					f.put(row.Text(0))
				}
				f.use(policies...)
				result := f.clean(1+random.IntN(8), nil)
				deleted := 32 - testkit.Int(t, f.db, "SELECT count(*) FROM "+all)
				equal(t, "rows counted", result.Count(rowsDeleted)+result.Count(childRowsDeleted), deleted)
				equal(t, "rows archived", int64(len(f.archived(""))), deleted)
				f.expect(`SELECT "table" FROM pragma_foreign_key_check`, "")
				f.expect("SELECT DISTINCT key FROM "+all+" ORDER BY 1", strings.Join(f.keys(f.bucket, ""), " "))
				if deleted == 0 || result.Count(cleanup.ObjectsDeleted) == 0 {
					t.Error("this seed deletes nothing")
				}
				outcomes = append(outcomes, testkit.Exec(t, f.db, "SELECT * FROM "+all+" ORDER BY 1, 2"))
			}
			equal(t, "rows left without foreign keys", outcomes[1], outcomes[0])
		})
	}
}
