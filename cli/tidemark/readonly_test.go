//go:build unix

package main

import (
	"io/fs"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"tidemark/internal/testkit"
	"tidemark/migrations"
	"tidemark/shared/database"
	"tidemark/shared/database/sqlite"
)

// sandboxes are the ways in which state can be read-only. Each has the user who works
// there, and the start of a script that makes it so.
var sandboxes = map[string]struct {
	id    uint32
	enter string
}{
	"folder":           {aliceID, `chmod a-w "$DATA"; trap 'chmod u+w "$DATA"' EXIT;`},
	"folder and files": {aliceID, `chmod -R a-w "$DATA"; trap 'chmod -R u+w "$DATA"' EXIT;`},
	"database":         {aliceID, `chmod a-w "$DATA/tidemark.db"; trap 'chmod u+w "$DATA/tidemark.db"' EXIT;`},
	"mount":            {rootID, `tidemark() { unshare -m sh -ec 'mount --bind "$DATA" "$DATA"; mount -o remount,bind,ro "$DATA"; exec tidemark "$@"' sh "$@"; };`},
}

func TestReadingWorksAndWritingIsRefusedWhereStateIsReadOnly(t *testing.T) {
	for name, sandbox := range sandboxes {
		t.Run(name, func(t *testing.T) {
			h := newHousehold(t, "TIDEMARK_SESSION=work")
			h.env = append(h.env, "DATA="+h.data)
			if name == "mount" && h.try(rootID, "unshare -m true").Code != 0 {
				t.Skip("no mount can be made here")
			}
			h.run(aliceID, `mkdir notes left; echo one >notes/file; tidemark token create reader`+makeState+
				`bash --norc -c 'eval "$(tidemark init bash)"; cd left; cd ../notes'`)
			const contents = `cd "$DATA"; find . -type f ! -path './sync/*' -exec cksum {} +`
			before := h.run(aliceID, contents)
			for command, want := range map[string]string{
				"np r": "Task of", "np ls": "active", "np t ls": "Task of", "np e": "task", "runs": "backup", "runs show 1": "61001", "runs expected": "",
				"drives": "notes", "drives ls notes": "file", "status notes": "notes", "conflicts notes": "", "versions notes/file": "current",
				"bd ls": "left", "bd to left": "left", "token list": "reader", "keep": "versions", "owner list": "",
				"cleanup history": "nothing expired", "cleanup lock": "", "cleanup --dry-run": "", "sync notes --dry-run": "",
			} {
				h.run(sandbox.id, sandbox.enter+"TIDEMARK_KEEP=versions=90d,sessions=999d tidemark "+command, want)
			}
			for _, command := range []string{"np t a -t Lost", "bd", "token create x", "cleanup", "vacuum", "keep versions=99d", "serve --listen 127.0.0.1:0"} {
				h.fail(sandbox.id, sandbox.enter+"tidemark "+command, "read-only here", "allow writing to "+h.data)
			}
			testkit.Equal(t, "the files", h.run(aliceID, contents), before)
			h.run(aliceID, "tidemark bd; tidemark np t a -t Outside", "left")
		})
	}
}

func TestASyncThatCouldNotBeRecordedIsNotBegun(t *testing.T) {
	h := newHousehold(t)
	h.run(aliceID, "mkdir notes; echo one >notes/file; tidemark sync notes; echo two >notes/new")
	h.fail(aliceID, "chmod -R a-w .local/share/tidemark/sync; tidemark sync notes", "read-only here")
	if listed := h.run(aliceID, "tidemark drives ls notes", "file"); strings.Contains(listed, "new") {
		t.Errorf("the drive has %s", listed)
	}
}

func TestAReadOnlyFolderWithNoDatabaseReadsAsEmpty(t *testing.T) {
	h := newHousehold(t)
	h.run(aliceID, "chmod a-w .; tidemark runs --json", `"runs": []`)
	h.fail(aliceID, "tidemark np s", "read-only here")
}

func TestAReadOnlyDatabaseOfAnEarlierSchemaIsRead(t *testing.T) {
	h := newHousehold(t)
	names, earlier := testkit.Must(fs.Glob(migrations.Files, "*.sql")), fstest.MapFS{}
	for _, name := range names[:len(names)-1] {
		earlier[name] = &fstest.MapFile{Data: testkit.Must(fs.ReadFile(migrations.Files, name))}
	}
	db := testkit.Must(sqlite.Open(sqlite.Config{Path: filepath.Join(h.data, "tidemark.db")}))
	testkit.Must(database.Migrate(t.Context(), db, earlier))
	testkit.Exec(t, db, "INSERT INTO cleanup_period VALUES ('versions', 1234 * 86400 * 1000000000)")
	testkit.Check(t, db.Close())
	h.run(aliceID, "chmod a-w .local/share/tidemark; tidemark keep", "1234d")
	h.fail(aliceID, "tidemark migrate", "read-only here")
	h.fail(aliceID, "tidemark np s", "read-only here")
}

func TestNoCleanupIsStartedWhereStateIsReadOnly(t *testing.T) {
	strace := testkit.Tool(t, "strace")
	h := newHousehold(t, "TIDEMARK_AUTO_CLEANUP=on", "TIDEMARK_SESSION=work")
	h.run(aliceID, "tidemark migrate")
	db := testkit.Must(sqlite.Open(sqlite.Config{Path: filepath.Join(h.data, "tidemark.db")}))
	testkit.Exec(t, db, "UPDATE meta SET value = 1 WHERE key = 'created_at'")
	testkit.Check(t, db.Close())
	startsCleanup := func(mode string) bool {
		return strings.Contains(h.run(aliceID, "chmod "+mode+" .local/share/tidemark; "+strace+" -f -e trace=execve sh -ec 'tidemark runs; tidemark bd ls' 2>&1"), `"--due"`)
	}
	testkit.Equal(t, "a cleanup in a read-only folder", startsCleanup("u-w"), false)
	testkit.Equal(t, "a cleanup in a writable folder", startsCleanup("u+w"), true)
}
