package main

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"tidemark/cli/internal/project"
	"tidemark/internal/testkit"
	"tidemark/shared/tasks"
)

// planner is a user who runs np in folders below their Dir.
type planner struct {
	*testkit.User
	t *testing.T
}

func newPlanner(t *testing.T, env ...string) planner {
	u := testkit.NewUser(t, env...)
	u.Dir = testkit.Must(filepath.EvalSymlinks(u.Dir))
	return planner{u, t}
}

func (p planner) path(dir string) string { return filepath.Join(p.Dir, dir) }

// in returns the user in a folder, which it makes if need be.
func (p planner) in(dir string) *testkit.User {
	u := *p.User
	u.Dir = p.path(dir)
	testkit.Check(p.t, os.MkdirAll(u.Dir, 0o755))
	return &u
}

func (p planner) start(dir string) string {
	p.t.Helper()
	return npJSON[tasks.Change](p.t, p.in(dir), "s").Session.SID
}

// want runs np in a folder, and checks its exit code and parts of what it prints.
func (p planner) want(dir, args string, code int, parts ...string) testkit.Output {
	p.t.Helper()
	out := p.in(dir).Try(strings.Fields("np " + args)...)
	if out.Code != code || slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(out.Stdout+out.Stderr, part) }) {
		p.t.Fatalf("np %s in %q: got %+v, want exit %d and %q", args, dir, out, code, parts)
	}
	return out
}

func (p planner) wantSession(dir, sid string) {
	p.t.Helper()
	testkit.Equal(p.t, "the session of "+dir, npJSON[tasks.Plan](p.t, p.in(dir), "r").Session.SID, sid)
}

func (p planner) wantUntouched(sid string) {
	p.t.Helper()
	page := npJSON[tasks.EventPage](p.t, p.User, "e", "--session", sid)
	testkit.Equal(p.t, "the state and events of "+page.Session.DirPath, []any{page.Session.State, len(page.Events)}, []any{tasks.Active, 0})
}

func (p planner) wantNoOffer(dir string) {
	p.t.Helper()
	if out := p.want(dir, "r", exitFailed, "no active session"); strings.Contains(out.Stderr, "attach") {
		p.t.Errorf("%s was offered a session: %s", dir, out.Stderr)
	}
}

func (p planner) git(dir, args string) {
	p.t.Helper()
	options := "-c user.name=T -c user.email=t@example.test -c protocol.file.allow=always "
	cmd := exec.CommandContext(p.t.Context(), testkit.Tool(p.t, "git"), strings.Fields(options+args)...)
	cmd.Dir, cmd.Env = p.in(dir).Dir, append(slices.Clone(p.Env), "GIT_CONFIG_NOSYSTEM=1")
	if output, err := cmd.CombinedOutput(); err != nil {
		p.t.Fatalf("git %s: %v\n%s", args, err, output)
	}
}

func (p planner) repository(dir string) {
	p.git(dir, "init")
	p.git(dir, "commit --allow-empty -m first")
}

func (p planner) rename(from, to string) { testkit.Check(p.t, os.Rename(p.path(from), p.path(to))) }

// forgetMarks makes the sessions as the first release stored them.
func (p planner) forgetMarks() {
	testkit.Exec(p.t, embeddedDatabaseOf(p.t, p.User), "UPDATE task_session SET marks = '[]'")
}

func (p planner) needInodeMarks() {
	if project.Walk(p.Dir)[0].Mark(project.Inode) == "" {
		p.t.Skip("this disk cannot tell a renamed folder from a new one")
	}
}

func TestNPRefusesAMistypedDirectory(t *testing.T) {
	p := newPlanner(t)
	outer, inner := p.start(""), p.start("sub")
	testkit.Check(t, os.WriteFile(p.path("file"), nil, 0o600))
	testkit.Check(t, os.Symlink("nowhere", p.path("dangling")))
	for _, args := range []string{"a", "unarchive", "s", "r", "e", "t ls", "g s -t x", "g u -t x -r y", "t a -t x", "t u abcdef -s completed", "detach", "attach " + inner} {
		p.want("", args+" -C sbu", exitFailed, p.path("sbu")+" is not a directory")
	}
	for _, dir := range []string{"sub/absent", "file", "file/below", "dangling"} {
		p.want("", "a -C "+dir, exitFailed, "not a directory")
	}
	p.wantUntouched(outer)
	p.wantUntouched(inner)

	// A deleted directory keeps its own session.
	testkit.Check(t, os.Remove(p.path("sub")))
	p.want("", "t a -t late -C sub", 0, "[pending] late")
	p.want("", "a -C sub", 0, "Archived session "+inner)
	p.want("", "a -C sub", 0, inner+" of "+p.path("sub")+" is already archived")
	p.want("", "t a -t later -C sub", exitFailed, "not a directory")
	p.want("", "unarchive -C sub", 0, inner+" of "+p.path("sub")+" is active again")
	p.wantUntouched(outer)
}

func TestNPUnarchive(t *testing.T) {
	p := newPlanner(t)
	p.want("", "unarchive", exitFailed, "`np ls --archived`")
	sid := p.start("")
	p.want("", "t a -t kept", 0)
	p.want("sub", "a", 0, "of "+p.Dir+";", "`np unarchive "+sid+"`")
	p.want("sub", "unarchive", 0, "active again", "[pending] kept")
	p.want("", "unarchive "+sid, 0, "already active")
	p.want("", "a", 0)
	next := p.start("")
	p.want("", "unarchive "+sid, exitFailed, "`np a --session "+next+"`")
	p.want("", "unarchive "+sid+" --session "+next, exitUsage, "one session")
	p.want("", "a", 0)
	testkit.Equal(t, "changed", npJSON[tasks.Change](t, p.User, "unarchive", "--session", sid).Changed, 1)
	p.wantSession("", sid)
}

func TestNPNamesTheFolderOfAParentsPlan(t *testing.T) {
	p := newPlanner(t)
	named := "In the plan of " + p.Dir + " (session " + p.start("") + ").\n"
	id := npJSON[tasks.Change](t, p.User, "t", "a", "-t", "one").TaskIDs[0]
	for _, args := range []string{"g s -t goal", "g u -t other -r why", "t a -t two", "t u " + id + " -s completed"} {
		if out := p.want("sub", args, 0); !strings.HasPrefix(out.Stdout, named) {
			t.Errorf("np %s printed %q", args, out.Stdout)
		}
	}
	testkit.Equal(t, "the note beside JSON", p.want("", "t a -t three -C sub --json", 0).Stderr, named)
	if out := p.want("", "t a -t four", 0); !strings.HasPrefix(out.Stdout, "Goal:") || out.Stderr != "" {
		t.Errorf("in its own folder: %+v", out)
	}
	// The suggested command must not go to the working directory's plan.
	out := p.want("", "s -C sub", 0)
	if inner := p.start("sub"); !strings.HasSuffix(out.Stdout, "Next: np g s -t TITLE --session "+inner+"\n") {
		t.Errorf("np s -C printed %q", out.Stdout)
	}
}

func TestNPInWorktrees(t *testing.T) {
	p := newPlanner(t)
	p.repository("app")
	p.git("app", "worktree add ../beside")
	p.git("app", "worktree add .trees/inside")
	around, app, docs := p.start(""), p.start("app"), p.start("app/docs")
	for _, tree := range []string{"beside", "app/.trees/inside"} {
		p.wantSession(tree+"/src", app)
		p.wantSession(tree+"/docs/api", docs)
		p.want(tree, "t a -t "+tree, 0, "In the plan of "+p.path("app")+" ")
	}
	p.want("beside", "a", exitSafety, "`np a --session "+app+"`")
	p.want("beside", "detach", exitFailed, "not attached")
	p.want("beside", "unarchive", 0, app+" of "+p.path("app")+" is already active")

	p.want("beside", "s", 0, "Started", "`np attach "+app+"`")
	own := p.start("beside")
	p.wantSession("beside/docs", own)
	p.wantSession("app", app)
	p.want("beside", "a", 0, "Archived session "+own)
	p.want("beside", "a", 0, "already archived", "`np a --session "+app+"`")
	p.wantSession("beside", app)
	p.wantUntouched(around)

	p.needInodeMarks()
	p.want("beside", "unarchive", 0, own)
	p.git("app", "worktree move ../beside ../moved")
	p.want("moved", "t a -t x", exitSafety, "`np attach "+own+"`", "--session "+app)
}

func TestNPInBareRepositoriesClonesAndSubmodules(t *testing.T) {
	p := newPlanner(t)
	p.repository("lib")
	p.repository("unrelated")
	p.git("", "clone --bare lib bare.git")
	p.git("bare.git", "worktree add ../one")
	p.git("bare.git", "worktree add ../two")
	one := p.start("one")
	p.want("two", "t a -t x", exitFailed, "same repository", "`np attach "+one+"`")
	p.want("two/src", "r", exitFailed, "`np attach "+one+" -C '"+p.path("two")+"'`")
	p.wantNoOffer("unrelated")
	p.wantUntouched(one)
	bare := p.start("bare.git")
	p.wantSession("two", bare)
	p.want("one", "a", 0)

	lib := p.start("lib")
	p.git("", "clone lib clone")
	p.want("clone", "r", exitFailed, "`np attach "+lib+"`")
	p.want("clone", "attach "+lib, 0, "Attached "+p.path("clone"))
	p.wantSession("clone/src", lib)
	p.wantSession("lib", lib)
	p.want("clone/src", "detach", 0, "Detached "+p.path("clone")+" ")
	p.want("lib", "detach", exitFailed, "own directory")

	p.repository("app")
	p.git("app", "submodule add ../lib vendor")
	p.git("app", "commit -m submodule")
	p.git("app", "worktree add ../beside")
	p.git("beside", "submodule update --init")
	app := p.start("app")
	p.want("app/vendor", "t a -t x", 0, "In the plan of "+p.path("app")+" ")
	p.wantSession("beside/vendor", app)
	vendor := p.start("app/vendor")
	p.git("app/vendor", "worktree add ../../of-submodule")
	p.wantSession("beside/vendor", vendor)
	p.wantSession("of-submodule", vendor)

	p.forgetMarks()
	p.want("clone", "r", exitFailed, "same repository", "`np attach "+lib+"`")
}

func TestNPAfterARename(t *testing.T) {
	p := newPlanner(t)
	p.needInodeMarks()
	p.repository("app")
	p.git("app", "worktree add ../beside")
	sid := p.start("app")
	p.want("app", "g s -t Ship", 0)
	p.rename("app", "renamed")
	p.want("renamed", "r", exitFailed, "Session "+sid+" (Ship) is in "+p.path("app"), "`np attach "+sid+"`")
	p.wantNoOffer("unrelated")

	around := p.start("")
	p.want("renamed/src", "r", 0, around, "`np attach "+sid+" -C ")
	for _, args := range []string{"t a -t x", "a"} {
		p.want("renamed/src", args, exitSafety, "--session "+around, "`np attach "+sid+" -C ")
	}
	p.want("renamed", "attach "+sid, 0, "Moved session "+sid+" to "+p.path("renamed"))
	p.wantSession("app", around)
	p.git("renamed", "worktree repair")
	p.wantSession("beside", sid)

	// Another folder takes the path.
	p.rename("renamed", "again")
	p.want("renamed", "t a -t x", 0, "comes from another folder")
	p.want("again", "attach "+sid, 0, "Attached")
	p.want("again", "attach --move "+sid, 0, "Moved")
	p.wantSession("renamed", around)

	// A new folder often gets the inode number of a deleted one.
	p.start("deleted")
	testkit.Check(t, os.Remove(p.path("deleted")))
	testkit.Equal(t, "notes in a new folder", p.want("new", "r", 0).Stderr, "")
	p.wantUntouched(around)
}

func TestNPOffersAMovedSessionOfTheFirstRelease(t *testing.T) {
	p := newPlanner(t)
	sid := p.start("app")
	p.forgetMarks()
	p.rename("app", "caf\xe9")
	p.want("caf\xe9", "r", exitFailed, "not on this machine", "`np attach "+sid+"`")
	p.want("caf\xe9", "attach --move "+sid, 0, "Moved")
	p.wantSession("caf\xe9/src", sid)
}

func TestNPInASyncedFolderOnTwoDevices(t *testing.T) {
	for name, flags := range map[string][]string{"plain": nil, "encrypted repository": {"--encrypt"}} {
		t.Run(name, func(t *testing.T) {
			_, env := testkit.NewUser(t).Serve()
			if flags != nil {
				env = append(env, "TIDEMARK_PASSPHRASE=correct horse battery staple")
			}
			laptop, desktop := newPlanner(t, env...), newPlanner(t, env...)
			if flags != nil {
				laptop.repository("notes")
			}
			early := laptop.start("notes/early")
			laptop.Run(append([]string{"sync", "notes", "--drive", "shared"}, flags...)...)
			desktop.in("work").Run("sync", ".", "--drive", "shared")
			desktop.in("other").Run(append([]string{"sync", ".", "--drive", "other"}, flags...)...)
			desktop.want("work/early", "r", exitFailed, "same drive", "`np attach "+early+"`")
			laptop.want("notes/early", "a", 0)

			sid := laptop.start("notes")
			laptop.rename("notes", "out of sight")
			desktop.want("work", "r", exitFailed, "same drive", "`np attach "+sid+"`")
			desktop.wantNoOffer("other")
			around := desktop.start("")
			desktop.want("work/early", "t a -t x", exitSafety, "`np attach "+sid+" -C '"+desktop.path("work")+"'`")
			desktop.want("", "attach "+sid+" -C work", 0, "Attached")
			desktop.want("work/early", "t a -t from-desktop", 0, "In the plan of "+desktop.path("work")+" ")
			desktop.want("work", "s", 0, "already active")
			laptop.rename("out of sight", "notes")
			laptop.want("notes", "r", 0, "[pending] from-desktop")
			desktop.wantUntouched(around)
		})
	}
}

func TestNPThroughAServerWithoutTheNewerRoutes(t *testing.T) {
	server, env := testkit.NewUser(t).Serve()
	forward := httputil.NewSingleHostReverseProxy(testkit.Must(url.Parse(server.URL())))
	for _, refuse := range []http.HandlerFunc{
		http.NotFound, // as a gateway does
		func(w http.ResponseWriter, r *http.Request) { r.URL.Path += "-unknown"; forward.ServeHTTP(w, r) },
	} {
		old := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if slices.Contains([]string{"find", "mark", "attach", "detach", "unarchive"}, filepath.Base(r.URL.Path)) {
				refuse(w, r)
			} else {
				forward.ServeHTTP(w, r)
			}
		}))
		t.Cleanup(old.Close)
		p := newPlanner(t, append(env, "TIDEMARK_URL="+old.URL)...)
		sid := p.start("")
		testkit.Equal(t, "notes", p.want("sub", "t a -t x", 0, "In the plan of "+p.Dir+" ").Stderr, "")
		p.want("", "a -C sbu", exitFailed, "not a directory")
		p.want("sub", "attach "+sid, exitFailed, "too old")
		p.want("", "a", 0, "Archived")
		p.want("", "unarchive "+sid, exitFailed, "too old")
	}
}

func TestNPErrorsShowNoAPILocation(t *testing.T) {
	p := newPlanner(t)
	p.start("")
	long := strings.Repeat("x", 5000)
	for args, want := range map[string]string{
		"g s":                                   "the title is blank",
		"g u":                                   "there is nothing to change",
		"g u -t x -r " + long:                   "the reason has 5000 bytes",
		"t a":                                   "give from 1 to",
		"t a -t a -t " + long:                   "the title of task 2 has 5000 bytes",
		"t a -t caf\xe9":                        `"caf\xe9" is not UTF-8`,
		"t u abcdef":                            "there is nothing to change",
		"t u xyz -s completed":                  "a task's id is",
		"r --session x":                         "a session's id has",
		"e --session x":                         "a session's id has",
		"a --session x":                         "a session's id has",
		"unarchive x":                           "a session's id has",
		"attach x":                              "a session's id has",
		"ls --cursor x":                         "the cursor is not from an earlier page",
		"r -C " + strings.Repeat("d/", 300):     "the directory is over 256 folders deep",
		"ls --dir " + strings.Repeat("d/", 300): "the directory is over 256 folders deep",
	} {
		p.want("", args, exitUsage, "tidemark: "+want)
	}
}

func TestNPReadsWithoutWriting(t *testing.T) {
	p := newPlanner(t)
	readAll := func() {
		reader := *p.User
		reader.Env = append(slices.Clone(p.Env), "TIDEMARK_AUTO_CLEANUP=on", "TIDEMARK_KEEP=versions=90d")
		for _, args := range []string{"r", "e", "ls", "t ls", "__complete t u a", "__complete r --session 0"} {
			if out := reader.Try(strings.Fields("np " + args)...); out.Code != 0 && !strings.Contains(out.Stderr, "no active session") {
				t.Errorf("np %s: %+v", args, out)
			}
		}
	}
	readAll()
	testkit.Equal(t, "files in a new state folder", len(testkit.Must(os.ReadDir(p.Home))), 0)

	p.start("")
	p.forgetMarks()
	db := embeddedDatabaseOf(t, p.User)
	// The version changes when another connection commits.
	before := testkit.Int(t, db, "PRAGMA data_version")
	readAll()
	testkit.Equal(t, "the database's version", testkit.Int(t, db, "PRAGMA data_version"), before)
	p.want("", "t a -t x", 0)
	if testkit.Int(t, db, "PRAGMA data_version") == before {
		t.Error("a write goes unnoticed, so this proves nothing")
	}
}

func TestNPResolvesDotDotAsTheSystemDoes(t *testing.T) {
	p := newPlanner(t)
	p.Env = append(p.Env, "HOME="+p.Dir)
	a, b, lib := p.start("A"), p.start("B"), p.start("B/lib")
	p.in("B/src")
	testkit.Check(t, os.Symlink("../B/src", p.path("A/link")))
	for _, dir := range []string{"A/link/..", "~/A/link/..", p.Dir + "/A/link/../", "A/link/../../A/link/.."} {
		p.want("", "r -C "+dir, 0, b)
	}
	p.want("", "ls --dir A/link/..", 0, b)
	p.want("", "a -C A/absent/..", exitFailed, "absent")

	// A shell keeps the link's name in PWD.
	p.Env = append(p.Env, "PWD="+p.path("A/link"))
	p.want("A/link", "r -C ../lib", 0, lib)
	p.want("A/link", "r -C ../absent", exitFailed, p.path("B/absent")+" is not a directory")
	p.want("A/link", "t a -t x -C ..", 0, "--session "+b)
	p.want("A/link", "a -C ..", 0, "Archived session "+b)
	p.wantUntouched(a)
}
