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
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/policy/internal/expr"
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
		{"archive = true", "keep_newest = 0", "15: keep_newest must be a whole number from 1 up"},
		{"archive = true", "max_rows = '5'", "15: max_rows must be a whole number"},
		{"archive = true", "per = 'status'", "15: per has no effect"},
		{"archive = true", "max_rows = 5\nkeep_newest = 6", "15: max_rows is less than keep_newest"},
		{`keep = "30d"`, "keep = 'forever'\nmax_rows = 5", "9: keep = \"forever\" turns a policy off"},
		{"archive = true", "time_zone = 'Local'", "15: time_zone must be a name"},
		{"archive = true", "time_zone = 'Europe/Berln'", "15: time_zone must be a name"},
		{`"iso8601"`, "'unix'\ntime_zone = 'UTC'", "9: time_zone is for"},
		{"archive = true", "time_expression = 'a + b'", "15: time_expression takes the place of time_column"},
		{"archive = true", "blank = ['status']", "14: children is for rows that are deleted"},
		{"archive = true", "archive = true\nblank = { status = 1.5 }", `16: the value for "status" must be`},
		{"archive = true", "referenced_by = [{ table = 'a', foreign_key = 'b' }]", "15: referenced_by has no effect"},
		{"archive = true", "key_base = 'exports'", "15: key_base is a folder"},
		{"archive = true", "key_base = 'other/'", "15: no key that starts with key_base"},
		{"archive = true", "base_url = 'cdn.example.com'", "15: base_url must look like"},
		{"archive = true", "other_urls = 'ignore'", "15: other_urls must be"},
		{"where =", "Where =", `10: there is no key "Where"; did you mean "where"?`},
		{"foreign_key", "foreignkey", `14: there is no key "foreignkey"; did you mean "foreign_key"?`},
		{"[[policy]]", "[[policies]]", `4: there is no key "policies"; did you mean "policy"?`},
		{"[[policy]]", "[policy]", `4: write policy as [[policy]]`},
		{`keep = "30d"`, "", "4: keep is missing"},
		{`"30d"`, "30", "9: keep must be a period with its unit"},
		{`"30d"`, "30d", "9: this is not valid TOML"},
		{"échoué", "\xe9", "save the file as UTF-8"},
		{`"30d"`, "“30d”", "use straight quotes"},
		{`"30d"`, `"1.5 months"`, "9: keep: \"1.5 months\" has an unknown unit"},
		{`"30d"`, `"-1d"`, "is negative"},
		{"archive = true", "archive = true\nkeep = '1d'", "16: this is not valid TOML"},
		{"archive = true", "archive = 'yes'", "15: archive must be true or false"},
		{"archive = true", "every = '0s'", "15: every must be a period"},
		{"archive = true", rule("old-exports"), `16: an earlier policy is named "old-exports" too`},
		{"iso8601", "unixms", `8: time_format is one of iso8601, julian, unix, unix_ms, unix_us, unix_ns, apple, apple_ms, apple_us, apple_ns, dotnet, chrome, filetime, uuid7, ulid, not "unixms"; did you mean "unix_ms"?`},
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

func TestAFingerprintChangesOnlyWithWhatAPolicyDoes(t *testing.T) {
	fingerprint := func(old, replacement string, keep cleanup.Keep) string {
		return testkit.Must(parse("p.toml", []byte(strings.Replace(example(t), old, replacement, 1)))).Fingerprints(keep)["old-exports"]
	}
	same := fingerprint("", "", nil)
	for edit, changes := range map[[2]string]bool{
		{"30d", "30 days"}: false, {"archive = true", "# why\nevery = '1d'\narchive  =  true"}: false,
		{"30d", "3d"}: true, {"app.db", "other.db"}: true, {"'done'", "'new'"}: true, {"export_id", "id"}: true, {"archive = true", ""}: true,
	} {
		equal(t, edit[1], fingerprint(edit[0], edit[1], nil) != same, changes)
	}
	equal(t, "a period for one run", fingerprint("", "", cleanup.Keep{"old-exports": cleanup.Day}) != same, true)
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{
		example(f), inUTF16("\ufeff"+example(f), binary.LittleEndian), "", "policy = []\ndatabase = 'x'", "policy = [[], {a.b = 1}]",
		"database = 'a'\n" + rule("t", "keep_newest = 2", "per = ['a']", "blank = {a = 'x', b = false}", "unreferenced = true", `keep = "1y 2mo"`),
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
			if p.name.text == "" || p.table.line == 0 || p.hasTime() != (p.format.Name != "") || p.keep.rest < 0 || (p.keep.line == 0 || !p.hasTime()) && !p.ranked() && p.unreferenced == 0 || p.every <= 0 {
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
		checked, err := expr.Check(text)
		if err != nil {
			return
		}
		if again, err := expr.Check(checked); err != nil || strings.Join(strings.Fields(again), " ") != strings.Join(strings.Fields(checked), " ") {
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
	got, err := expr.Check("\"a\"\"b`\" = '\"'\"c\"")
	testkit.Check(t, err)
	equal(t, "expression", got, "`a\"b``` = '\"'`c`")
}

func TestTheManualsExamplesAreValid(t *testing.T) {
	manual, err := os.ReadFile("../../docs/retention.md")
	testkit.Check(t, err)
	blocks := strings.Split(string(manual), "```toml\n")[1:]
	equal(t, "examples", len(blocks), 7)
	for _, block := range blocks {
		text, _, _ := strings.Cut(block, "```")
		_, err := parse("retention.md", []byte(text))
		testkit.Check(t, err)
	}
}
