package reliability

import (
	"archive/zip"
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/api"
	"tidemark/shared/canvas"
	"tidemark/shared/client"
	"tidemark/shared/database/sqlite"
	"tidemark/shared/history"
	"tidemark/shared/objects"
	"tidemark/wiring/backend"
)

var newFixture = flag.String("new-fixture", "", "store this build's data as testdata/server-NAME.zip")

// storedFiles is what the fixture's drive holds. The large one has several blocks.
func storedFiles() map[string]string {
	return map[string]string{"note.txt": "second", "empty": "", "dir/größe.bin": strings.Repeat("0123456789abcdef", 1<<18) + "tail"}
}

func openHome(t *testing.T, home string) (*backend.Backend, *client.Client) {
	t.Helper()
	b, err := backend.Open(t.Context(), backend.Config{DataDir: home, Getenv: apptest.Getenv(nil)})
	testkit.Check(t, err)
	t.Cleanup(func() { testkit.Check(t, b.DB.Close()) })
	c, err := b.Client(api.Principal{Owner: "local", Admin: true})
	testkit.Check(t, err)
	return b, c
}

// writePolicyFixture leaves someone else's database with Tidemark's tables in it.
func writePolicyFixture(t *testing.T, u *testkit.User) {
	db := testkit.Must(sqlite.Open(sqlite.Config{Path: filepath.Join(u.Home, "app.db")}))
	testkit.Exec(t, db, "CREATE TABLE logins (id INTEGER PRIMARY KEY, at TEXT)")
	testkit.Exec(t, db, "INSERT INTO logins (at) VALUES ('2001-01-01'), ('2020-01-01'), ('2021-01-01')")
	testkit.Check(t, db.Close())
	const policy = "database = 'file:app.db'\n[[policy]]\nname = 'logins'\ntable = 'logins'\ntime_column = 'at'\ntime_format = 'iso8601'\nkeep = '30d'\narchive = true\n"
	testkit.Check(t, os.WriteFile(filepath.Join(u.Home, "policy.toml"), []byte(policy), 0o600))
	u.Run("cleanup", "--policies", filepath.Join(u.Home, "policy.toml"), "--keep", fmt.Sprintf("logins=%.0fh", time.Since(time.Date(2010, 1, 1, 0, 0, 0, 0, time.UTC)).Hours()))
}

const fixturePassphrase = "the fixture's passphrase"

// elsewhere returns the user in another folder, with more variables.
func elsewhere(t *testing.T, u *testkit.User, env ...string) *testkit.User {
	other := *u
	other.Dir, other.Env = t.TempDir(), slices.Concat(u.Env, env)
	return &other
}

// writeEncryptedFixture copies the user's folder to an encrypted drive, with a link.
func writeEncryptedFixture(t *testing.T, u *testkit.User) {
	copied := elsewhere(t, u, "TIDEMARK_PASSPHRASE="+fixturePassphrase)
	testkit.Check(t, os.CopyFS(copied.Dir, os.DirFS(u.Dir)))
	path := func(name string) string { return filepath.Join(copied.Dir, name) }
	testkit.Check(t, errors.Join(os.Remove(path(".tidemark-root")), os.Chmod(path("note.txt"), 0o700), os.Symlink("note.txt", path("link"))))
	recoveryKey := regexp.MustCompile(`TIDEMARK-\S+`).FindString(copied.Run("sync", ".", "--drive", "secret", "--encrypt"))
	testkit.Check(t, os.WriteFile(filepath.Join(u.Home, "recovery-key"), []byte(recoveryKey), 0o600))
}

// checkEncrypted opens the encrypted drive with the machine's key, the passphrase and the recovery key.
func checkEncrypted(t *testing.T, u *testkit.User) {
	for _, typed := range []string{"", fixturePassphrase, string(testkit.Must(os.ReadFile(filepath.Join(u.Home, "recovery-key"))))} {
		joiner := elsewhere(t, u, "TIDEMARK_PASSPHRASE="+typed)
		joiner.Run("sync", ".", "--drive", "secret")
		link := filepath.Join(joiner.Dir, "link")
		testkit.Equal(t, "the link", testkit.Must(os.Readlink(link)), "note.txt")
		testkit.Equal(t, "the mode", testkit.Must(os.Stat(link)).Mode().Perm(), 0o700)
		testkit.Check(t, os.Remove(link))
		if !cmp.Equal(storedFiles(), filesIn(t, joiner.Dir)) {
			t.Error("the encrypted drive's files differ")
		}
	}
}

// writeFixture uses every domain, and packs the server's database and objects.
func writeFixture(t *testing.T, path string) {
	u, ctx := testkit.NewUser(t, "TIDEMARK_RUNS_ARCHIVE=export"), t.Context()
	write := func(name, content string) {
		testkit.Check(t, os.MkdirAll(filepath.Dir(filepath.Join(u.Dir, name)), 0o755))
		testkit.Check(t, os.WriteFile(filepath.Join(u.Dir, name), []byte(content), 0o644))
	}
	write("note.txt", "first")
	u.Run("sync", ".", "--drive", "kept")
	for name, content := range storedFiles() {
		write(name, content)
	}
	testkit.Check(t, os.Chmod(filepath.Join(u.Dir, "dir"), 0o700))
	u.Run("sync", ".")
	writeEncryptedFixture(t, u)
	u.Run("run", "exported", "--", "true")
	u.Run("cleanup", "--keep", "task-runs=0s,export-lag=0s")
	u.Run("run", "backup", "--expect", "CRON_TZ=Europe/Berlin 0 3 * * *", "--", "echo", "all done")
	writePolicyFixture(t, u)
	u.Dir = "/"
	u.Run("np", "s")
	u.Run("np", "g", "s", "-t", "The goal")
	u.Run("np", "t", "a", "-t", "One", "-t", "Two")
	u.Run("np", "attach", regexp.MustCompile(`[0-9A-Z]{26}`).FindString(u.Run("np", "r")), "-C", "/usr")
	testkit.Check(t, os.WriteFile(filepath.Join(u.Home, "token"), []byte(u.Run("token", "create", "local", "--label", "the fixture's label")), 0o600))

	b, c := openHome(t, u.Home)
	_, recordErr := c.RecordHistory(ctx, history.RecordRequest{Session: "s", Visits: []history.Visit{{Location: history.Locate("/a")}, {Location: history.Locate("/\xff")}}})
	_, backErr := c.GoBack(ctx, history.BackRequest{Session: "s"})
	drawn, canvasErr := c.CreateCanvas(ctx, "drawn")
	_, tileErr := c.PutTile(ctx, drawn.ID, canvas.TileAddress{}, []byte(pngHeader+"tile"))
	_, ogpErr := c.PutOGPImage(ctx, drawn.ID, []byte(pngHeader+"ogp"))
	testkit.Check(t, errors.Join(recordErr, backErr, canvasErr, tileErr, ogpErr, b.DB.Close()))
	for _, path := range testkit.Must(filepath.Glob(filepath.Join(u.Home, "sync", "[0-9a-f]*"))) {
		testkit.Check(t, os.RemoveAll(path)) // All but the keys.
	}
	storeFolder(t, u.Home, path)
}

// storeFolder never replaces a fixture.
func storeFolder(t *testing.T, dir, path string) {
	f, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o644)
	testkit.Check(t, err)
	w := zip.NewWriter(f)
	testkit.Check(t, errors.Join(w.AddFS(os.DirFS(dir)), w.Close(), f.Close()))
}

func TestEveryStoredServerOpensWhole(t *testing.T) {
	if *newFixture != "" {
		writeFixture(t, filepath.Join("testdata", "server-"+*newFixture+".zip"))
	}
	fixtures, _ := filepath.Glob("testdata/server-*.zip")
	if len(fixtures) == 0 {
		t.Fatal("there are no fixtures")
	}
	for _, fixture := range fixtures {
		t.Run(filepath.Base(fixture), func(t *testing.T) {
			archive, err := zip.OpenReader(fixture)
			testkit.Check(t, err)
			defer func() { _ = archive.Close() }()
			u := testkit.NewUser(t)
			testkit.Check(t, os.CopyFS(u.Home, archive))
			checkThroughTheCommand(t, u)
			if filepath.Base(fixture) > "server-1.zip" {
				checkSecondVersion(t, u)
			}
			if filepath.Base(fixture) > "server-2.zip" {
				checkEncrypted(t, u)
			}
			if filepath.Base(fixture) > "server-4.zip" {
				checkLabelsAndPlaces(t, u)
			}
			checkThroughTheClient(t, u.Home, archive)
			checkRecovery(t, u, archive)
		})
	}
}

// checkRecovery recovers from the fixture's own export, or for an older one from the first that is made of it.
func checkRecovery(t *testing.T, opened *testkit.User, fixture fs.FS) {
	opened.Run("check", "--read-data")
	u := testkit.NewUser(t)
	testkit.Check(t, os.CopyFS(u.Home, fixture))
	if exports, _ := fs.Glob(fixture, "objects/*/exports"); len(exports) == 0 {
		u.Run("cleanup", "--job", "drives.export")
	}
	for _, path := range testkit.Must(filepath.Glob(filepath.Join(u.Home, "tidemark.db*"))) {
		testkit.Check(t, os.Remove(path))
	}
	u.Run("recover")
	u.Run("check", "--read-data")
	u.Run("sync", ".", "--drive", "kept")
	if !cmp.Equal(storedFiles(), filesIn(t, u.Dir)) {
		t.Error("the recovered drive's files differ")
	}
}

func checkThroughTheCommand(t *testing.T, u *testkit.User) {
	u.Run("sync", ".", "--drive", "kept")
	if !cmp.Equal(storedFiles(), filesIn(t, u.Dir)) {
		t.Error("the drive's files differ")
	}
	u.Run("restore", "note.txt", "--version", "1")
	testkit.Check(t, mismatch("the first version", filesIn(t, u.Dir)["note.txt"], "first", nil))
	for command, wants := range map[string][]string{
		"np r": {"The goal", "One", "Two"}, "runs --json": {`"backup"`, "all done"}, "cleanup history": {"1 task deleted", "logins: 1 row", "1 row deleted"},
		"cleanup --policies " + filepath.Join(u.Home, "policy.toml"): {"2 rows deleted"},
	} {
		output := u.Run(strings.Fields(command)...)
		for _, want := range wants {
			if !strings.Contains(output, want) {
				t.Errorf("%s lacks %q:\n%s", command, want, output)
			}
		}
	}
}

// checkSecondVersion covers privacy, expected jobs, and archives that name their database.
func checkSecondVersion(t *testing.T, u *testkit.User) {
	testkit.Equal(t, "a private folder's mode", testkit.Must(os.Stat(filepath.Join(u.Dir, "dir"))).Mode().Perm(), 0o700)
	testkit.Equal(t, "the schedule is there", strings.Contains(u.Run("runs", "expected"), "CRON_TZ=Europe/Berlin 0 3 * * *"), true)
	// The fixture's database had another path.
	restore := []string{"policy", "restore", filepath.Join(u.Home, "policy.toml"), "--where", "id = 1", "--json"}
	testkit.Equal(t, "a restore's exit code", u.Try(restore...).Code, 1)
	testkit.Equal(t, "its row is restored", strings.Contains(u.Run(append(restore, "--any-database")...), `"restored": 1`), true)
}

func checkLabelsAndPlaces(t *testing.T, u *testkit.User) {
	testkit.Equal(t, "the label is there", strings.Contains(u.Run("token", "list"), "the fixture's label"), true)
	testkit.Equal(t, "the plan is attached", strings.Contains(u.Run("np", "ls", "--dir", "/usr"), "The goal"), true)
}

func checkThroughTheClient(t *testing.T, home string, fixture fs.FS) {
	b, c := openHome(t, home)
	ctx := t.Context()
	token, err := fs.ReadFile(fixture, "token")
	testkit.Check(t, err)
	who, err := b.Tokens.Verify(ctx, string(token))
	testkit.Check(t, mismatch("the token's owner", who.Owner, "local", err))
	at, err := c.CancelBack(ctx, history.CancelRequest{Session: "s"})
	testkit.Check(t, mismatch("cancel", at.Dir(), "/\xff", err))

	page, err := c.Canvases(ctx, "")
	testkit.Check(t, mismatch("canvases", len(page.Canvases), 1, err))
	tile, err := c.Tile(ctx, page.Canvases[0].ID, canvas.TileAddress{})
	testkit.Check(t, mismatch("tile", string(tile), pngHeader+"tile", err))
	ogp, err := c.OGPImage(ctx, page.Canvases[0].ID)
	testkit.Check(t, mismatch("preview image", string(ogp), pngHeader+"ogp", err))

	exports, err := b.Objects.List(ctx, objects.ListParams{Prefix: "archives/runs/"})
	testkit.Check(t, mismatch("exports", len(exports.Objects), 1, err))
	body, err := b.Objects.Get(ctx, exports.Objects[0].Key, objects.Range{})
	testkit.Check(t, err)
	defer func() { _ = body.Close() }()
	unzip, err := gzip.NewReader(body)
	testkit.Check(t, err)
	if line, err := io.ReadAll(unzip); err != nil || !json.Valid(line) || !bytes.Contains(line, []byte(`"exported"`)) {
		t.Errorf("the export holds %q, %v", line, err)
	}
}
