package policy

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"unicode/utf16"

	"tidemark/internal/sqltext"
	"tidemark/internal/testkit"
	"tidemark/shared/database"
)

func example(t testing.TB) string {
	data, err := os.ReadFile("testdata/exports.toml")
	testkit.Check(t, err)
	return string(data)
}

func inUTF16(text string, order binary.AppendByteOrder) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}

func TestAFileReadsTheSameHoweverItIsSaved(t *testing.T) {
	text := example(t)
	want, err := Load("testdata/exports.toml")
	testkit.Check(t, err)
	path, err := filepath.Abs("testdata/app.db")
	testkit.Check(t, err)
	equal(t, "database", want.database.text, path)
	equal(t, "scopes", want.Scopes(), []Scope{{"tidemark", "exports/"}})
	equal(t, "token", want.TokenEnv(), "TIDEMARK_POLICY_DB_TOKEN")

	windows := strings.ReplaceAll(text, "\n", "\r\n")
	for name, variant := range map[string]string{
		"BOM": "\ufeff" + text, "CRLF": windows, "CR": strings.ReplaceAll(text, "\n", "\r"),
		"UTF-16LE": inUTF16("\ufeff"+windows, binary.LittleEndian), "UTF-16BE": inUTF16("\ufeff"+text, binary.BigEndian),
		"UTF-16 without a mark": inUTF16(text, binary.LittleEndian),
		"words":                 strings.Replace(text, "30d", "30 days", 1),
		"bare path":             strings.Replace(text, "file:", "./", 1),
		"absolute URL":          strings.Replace(text, "file:app.db", "file://"+path, 1),
	} {
		if got, err := parse("testdata/exports.toml", []byte(variant)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s reads differently: %v", name, err)
		}
	}
}

func TestChildrenAsTablesInheritTheBucket(t *testing.T) {
	f, err := parse("p.toml", []byte("database = 'libsql://db.example'\ntoken_env = 'APP_TOKEN'\nbucket = 'b'\nprefix = 'a/'\n"+rule("t")+
		"[[policy.children]]\ntable = 'c'\nforeign_key = 'id'\nobject_column = 'key'\n"+rule("u", "object_column = 'key'", "prefix = ''")))
	testkit.Check(t, err)
	equal(t, "scopes", f.Scopes(), []Scope{{"b", "a/"}, {"b", ""}})
	equal(t, "names", f.Names(), []string{"t", "u"})
	if f.Local() || f.TokenEnv() != "APP_TOKEN" {
		t.Errorf("local %t, token in %s", f.Local(), f.TokenEnv())
	}
}

func TestMistakesNameTheirLine(t *testing.T) {
	for _, tc := range []struct{ old, replacement, want string }{
		{"where =", "were =", `10: there is no key "were"; did you mean "where"?`},
		{"where =", "Where =", `10: there is no key "Where"; did you mean "where"?`},
		{"foreign_key", "foreignkey", `14: there is no key "foreignkey"; did you mean "foreign_key"?`},
		{"[[policy]]", "[[policies]]", `4: there is no key "policies"; did you mean "policy"?`},
		{"[[policy]]", "[policy]", `4: write policy as [[policy]]`},
		{`keep = "30d"`, "", "4: keep is missing"},
		{`"30d"`, "30", "9: keep must be a period with its unit"},
		{`"30d"`, "30d", "9: this is not valid TOML"},
		{"échoué", "\xe9", "save the file as UTF-8"},
		{`"30d"`, "“30d”", "use straight quotes"},
		{`"30d"`, `"1 month"`, "9: keep: \"1 month\" has an unknown unit"},
		{`"30d"`, `"-1d"`, "is negative"},
		{"archive = true", "archive = true\nkeep = '1d'", "16: this is not valid TOML"},
		{"archive = true", "archive = 'yes'", "15: archive must be true or false"},
		{"archive = true", "every = '0s'", "15: every must be a period"},
		{"archive = true", rule("old-exports"), `16: an earlier policy is named "old-exports" too`},
		{"iso8601", "unixms", `8: time_format is iso8601, unix, unix_ms, unix_us, unix_ns or julian, not "unixms"; did you mean "unix_ms"?`},
		{"old-exports", "runs", `5: "runs" is the name of a built-in job`},
		{"old-exports", "a/b", `5: the name "a/b" must be`},
		{`"exports"`, "5", "6: table must be text"},
		{`"export_id"`, "[]", "14: foreign_key must be a name"},
		{`bucket = "tidemark"`, "", "11: object_column needs bucket"},
		{`prefix = "exports/"`, "", "11: object_column needs prefix"},
		{`object_column = "s3_key"`, "", "12: bucket has no effect"},
		{`"tidemark"`, `"s3://tidemark"`, "12: bucket must be a bare name"},
		{"exports/", "exports/*", "13: prefix is how the keys start"},
		{"file:app.db", "file:app.db?mode=ro", "2: database must be a path with no options"},
		{"file:app.db", "postgres://db.example", "2: database must look like"},
		{"file:app.db", "libsql://db.example?authToken=secret", "2: the database URL must carry no query"},
		{"\n\n", "\ntoken_env = 'a.secret'\n", "3: token_env must be the name of a variable"},
		{"status IN", "0) OR (status IN", "10: where must be one expression"},
		{"status IN", "1; DROP TABLE t; status IN", "10: where must be one expression"},
		{"status IN", "/* status IN", "10: where has a quote or a comment that is not closed"},
		{"status IN", ":status IN", "10: where cannot take a parameter"},
		{"status IN", "WHERE status IN", "10: where must be a bare condition"},
		{"status IN", "-- status IN", "10: where is empty"},
	} {
		_, err := parse("p.toml", []byte(strings.Replace(example(t), tc.old, tc.replacement, 1)))
		if err == nil || !strings.Contains(err.Error(), tc.want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: got %v, want %s", tc.replacement, err, tc.want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{
		example(f), inUTF16("\ufeff"+example(f), binary.LittleEndian), "", "policy = []\ndatabase = 'x'", "policy = [[], {a.b = 1}]",
		"[[policy.children]]\n[[policy.children.children]]\ntable.x = 1", "[policy.a]\n[[policy.a.b]]", "\xff\xfe[",
		"database = '~/a'\n" + rule("t", "every = '1d'", "children = [{table = 'c', foreign_key = ['a', 'b'], children = []}]"),
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		file, err := parse("p.toml", data)
		if err != nil {
			if !strings.HasPrefix(err.Error(), "p.toml:") {
				t.Fatalf("the error does not say where: %v", err)
			}
			return
		}
		if len(file.policies) == 0 || file.database.text == "" {
			t.Fatal("accepted a file with no database or no policy")
		}
		for _, p := range file.policies {
			if p.name.text == "" || p.table.line == 0 || p.timeColumn.line == 0 || p.format.name == "" || p.keep < 0 || p.every <= 0 {
				t.Fatalf("accepted an incomplete policy: %+v", p)
			}
			for _, child := range p.children {
				if len(child.foreignKey) == 0 {
					t.Fatal("accepted a child with no foreign key")
				}
			}
		}
	})
}

// SQLite is the judge: whatever passes the check must select nothing when it is
// joined to a false condition, wherever in the statement it stands.
func FuzzWhere(f *testing.F) {
	for _, seed := range []string{
		"a = 1 OR 1", "1) OR (1", "1)) UNION SELECT ((1", "1 --", "1 /*", "1 /*/ ) OR ( /**/", "'(' = ')' OR 1", `"a""b" OR 1`, "\"a\"`a`", "[)] OR 1",
		"$a(') OR (1 -- ')", "x') OR ('", "1;", "?1", "1\x00) OR (1", "1 -/**/- 1", "a IN (SELECT 1)", "1 --\r) OR (1", "\"`) OR (`\"",
	} {
		f.Add(seed)
	}
	db := testkit.EmptySQLite(f)
	testkit.Exec(f, db, `CREATE TABLE t AS SELECT 1 AS a, 1 AS "a""b", 1 AS ")"`)
	f.Fuzz(func(t *testing.T, text string) {
		checked, err := expression(text)
		if err != nil {
			return
		}
		if again, err := expression(checked); err != nil || strings.Join(strings.Fields(again), " ") != strings.Join(strings.Fields(checked), " ") {
			t.Fatalf("%q became %q, and then %q: %v", text, checked, again, err)
		}
		query := "SELECT 1 FROM t WHERE a = 0 AND (" + checked + ") AND a = 0"
		if len(sqltext.Split(query)) != 1 {
			t.Fatalf("%q ends the statement", text)
		}
		if rows, _ := database.Query(t.Context(), db, database.Stmt(query)); len(rows) > 0 {
			t.Fatalf("%q widens the selection", text)
		}
	})
}

func TestNamesInDoubleQuotesCannotBecomeText(t *testing.T) {
	got, err := expression("\"a\"\"b`\" = '\"'\"c\"")
	testkit.Check(t, err)
	equal(t, "expression", got, "`a\"b``` = '\"'`c`")
}

func TestTheManualsExamplesAreValid(t *testing.T) {
	manual, err := os.ReadFile("../../docs/retention.md")
	testkit.Check(t, err)
	blocks := strings.Split(string(manual), "```toml\n")[1:]
	equal(t, "examples", len(blocks), 3)
	for _, block := range blocks {
		text, _, _ := strings.Cut(block, "```")
		_, err := parse("retention.md", []byte(text))
		testkit.Check(t, err)
	}
}
