package libsql_test

import (
	"io/fs"
	"testing"

	"github.com/tursodatabase/libsql-client-go/sqliteparserutils"

	"tidemark/internal/sqltext"
	"tidemark/internal/testkit"
	"tidemark/migrations"
	"tidemark/shared/database"
	"tidemark/shared/database/internal/driverutil"
	"tidemark/shared/database/libsql"
)

func scriptOf(t *testing.T, sql string) string {
	t.Helper()
	batch, err := driverutil.Bind([]database.Statement{database.Stmt(sql)})
	testkit.Check(t, err)
	script, _ := libsql.Script("BEGIN", batch, "COMMIT")
	return script
}

func TestOnlyNeedlessSpacesAreLeftOut(t *testing.T) {
	for sql, want := range map[string]string{
		" SELECT a ,\n\t f ( b ) -- c\n FROM t WHERE a >= 1 AND b || 'x' = c": "SELECT a,f(b)FROM t WHERE a>=1 AND b||'x'=c",
		"SELECT 1 - -1, a < = b, a | | b, a = -1":                             "SELECT 1 - -1,a< =b,a| |b,a= -1",
		`SELECT 'a , b' 'c', x 'ab', "d ( e", 'it''s', a/**/b`:                `SELECT 'a , b' 'c',x 'ab',"d ( e",'it''s',a b`,
	} {
		if got := scriptOf(t, sql); got != "BEGIN;"+want+";COMMIT" {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

// The driver would, for one, end a trigger at a column named "end".
func TestTheDriverKeepsEachStatementOfTheMigrationsWhole(t *testing.T) {
	names := testkit.Must(fs.Glob(migrations.Files, "*.sql"))
	if len(names) == 0 {
		t.Fatal("there are no migrations")
	}
	for _, name := range names {
		for _, sql := range sqltext.Split(string(testkit.Must(fs.ReadFile(migrations.Files, name)))) {
			script := scriptOf(t, sql)
			if parts, _ := sqliteparserutils.SplitStatement(script); len(parts) != 3 || "BEGIN;"+parts[1]+";COMMIT" != script {
				t.Errorf("%s: the driver reads %q", name, parts)
			}
		}
	}
}
