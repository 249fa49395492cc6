package stage

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/google/go-cmp/cmp"

	"tidemark/internal/testkit"
	"tidemark/shared/catalog"
	"tidemark/wiring/ownerhosts"
)

const minimal = "region = \"eu-west-1\"\ndatabase_url = \"libsql://db.example.com\"\n"

func load(t *testing.T, name, text string) (*Stage, error) {
	t.Helper()
	dir := t.TempDir()
	const policy = "\n[[policy]]\nname = \"logins\"\ntable = \"t\"\ntime_column = \"at\"\ntime_format = \"unix\"\nkeep = \"30d\"\n"
	for file, content := range map[string]string{
		name + ".toml": text,
		"remote.toml":  `database = "libsql://app.example.com"` + policy,
		"local.toml":   `database = "file:app.db"` + policy,
	} {
		testkit.Check(t, os.WriteFile(filepath.Join(dir, file), []byte(content), 0o644))
	}
	return Load(filepath.Join(dir, name+".toml"))
}

func TestTheExampleLoadsWithEveryKeyInUse(t *testing.T) {
	example, err := os.ReadFile("../../stages/example.toml")
	testkit.Check(t, err)
	var lines []string
	for line := range strings.Lines(string(example)) {
		if strings.Contains(line, " = ") || strings.Contains(line, "[store]") {
			lines = append(lines, strings.TrimPrefix(line, "# "))
		}
	}
	s, err := load(t, "prod", strings.Replace(strings.Join(lines, ""), "policies.toml", "remote.toml", 1))
	testkit.Check(t, err)
	if s.Keep != "sessions=90d,versions=60d" || s.UsesRole() || s.Store.SecretKeyParameter != "/tidemark/prod/s3-secret-key" {
		t.Errorf("got %+v", s)
	}
}

func TestTheFunctionsAcceptTheSettingsForOwners(t *testing.T) {
	for _, keys := range []string{"owner_databases = 'turso'\nturso_org = 'acme'", "owner_databases = 'sqld'\nsqld_admin_url = 'https://admin.example.com'"} {
		s, err := load(t, "prod", minimal+keys)
		testkit.Check(t, err)
		for _, spec := range catalog.Functions() {
			env := s.Environment(spec, "bucket")
			directory, err := ownerhosts.Directory(ownerhosts.Config{Getenv: func(name string) string { return env[name] + env[name+"_PARAMETER"] }})
			testkit.Check(t, err)
			serves := spec.Name != catalog.FnMigrate
			testkit.Equal(t, string(spec.Name)+" makes databases, and reads the secret for it",
				[2]bool{directory.Creates(), slices.Contains(s.Parameters(spec), "/tidemark/prod/owner-admin-token")}, [2]bool{serves, serves})
		}
	}
}

func TestAFileReadsTheSameHoweverItWasSaved(t *testing.T) {
	want, err := load(t, "prod", minimal)
	testkit.Check(t, err)
	marked := "\uFEFF" + strings.ReplaceAll(minimal, "\n", "\r\n")
	var wide []byte
	for _, unit := range utf16.Encode([]rune(marked)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for _, text := range []string{marked, string(wide), strings.NewReplacer("\n", "\r", " ", "\u00a0").Replace(minimal)} {
		got, err := load(t, "prod", text)
		testkit.Check(t, err)
		if diff := cmp.Diff(want, got, cmp.AllowUnexported(Stage{})); diff != "" {
			t.Error(diff)
		}
	}
}

func TestMistakesAreNamedAndSecretsAreNot(t *testing.T) {
	const secret = "eyJhbGciOi.hunter2"
	database := func(url string) string { return "region = \"eu-west-1\"\ndatabase_url = \"" + url + "\"\n" }
	for text, want := range map[string]string{
		"":                                      `region is ""`,
		minimal + `owner_databases = "files"`:   "use turso or sqld",
		minimal + `owner_databases = "turso"`:   "turso_org",
		minimal + `owner_databases = "sqld"`:    "set sqld_admin_url",
		minimal + `turso_org = "example"`:       "owner_databases is not set",
		minimal + `keep = "sesions=90d"`:        `did you mean "sessions"`,
		minimal + `keep = "sessions=90"`:        "has no unit",
		minimal + `keep = "sessions=-1d"`:       "is negative",
		minimal + "# caf\xe9":                   "not UTF-8",
		minimal + `keep = 30`:                   "line 3",
		minimal + `runs_archive = "table"`:      "off, tables or export",
		minimal + `log_day = 30`:                `line 3: there is no key "log_day"; did you mean "log_days"`,
		minimal + `log_days = 31`:               "CloudWatch takes",
		minimal + `rate_limit = 0`:              "at least 1",
		minimal + `alarm_email = "ops"`:         "one plain address",
		minimal + `policies = "local.toml"`:     "Lambda cannot reach",
		minimal + `policies = "missing.toml"`:   "missing.toml",
		minimal + "[store]\nkeep = \"undo=1d\"": "move keep above [store]",
		minimal + "[store]\nregion = \"auto\"":  "store.bucket",
		minimal + "[store]\nbucket = \"files\"\nendpoint = \"http://s3.example.com\"": "must start with https://",
		minimal + "[store]\nbucket = \"files\"\naccess_key_parameter = \"/key\"":      "or neither",
		minimal + `database_token = "` + secret + `"`:                                 "database_token_parameter",
		minimal + `database_token_parameter = "` + secret + `"`:                       "never the secret itself",
		minimal + `notify_url = "https://example.com/` + secret + `"`:                 "notify_url_parameter",
		minimal + `notify_url_parameter = "https://example.com/` + secret + `"`:       "never the secret itself",
		minimal + `database_token_parameter = "/tidemark/*"`:                          "name of an SSM parameter",
		minimal + `database_token_parameter = "/` + strings.Repeat("x", 4000) + `"`:   "4 KB",
		database("libsql://db.example.com?authToken=" + secret):                       "no query or password",
		database("http://127.0.0.1:8080"):                                             "names this machine",
		database("file:app.db"):                                                       "must look like libsql://",
	} {
		if _, err := load(t, "prod", text); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%.200q gave %v, want %q", text, err, want)
		}
	}
	if _, err := load(t, "My Stage", minimal); err == nil || !strings.Contains(err.Error(), "named after its file") {
		t.Errorf("a name with a space gave %v", err)
	}
}
