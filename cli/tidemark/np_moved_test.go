package main

import (
	"os"
	"strings"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/shared/tasks"
)

func TestNPInAWorktreeOfARenamedRepository(t *testing.T) {
	t.Parallel()
	p := newPlanner(t)
	p.needInodeMarks()
	p.repository("r")
	p.git("r", "remote add origin https://git.test/r")
	p.git("r", "worktree add ../wt")
	p.git("r", "worktree add ../unrepaired")
	around, sid := p.start(""), p.start("r")
	link := testkit.Must(os.ReadFile(p.path("unrepaired/.git")))
	p.rename("r", "r2")
	p.want("wt/src", "t a -t a", 0, "In the plan of "+p.path("r")+" (session "+sid)

	p.git("r2", "worktree repair ../wt")
	for _, args := range []string{"t a -t b", "a"} {
		p.want("wt", args, exitSafety, "`np attach "+sid+" -C '"+p.path("r2")+"'`")
	}
	p.want("r2", "attach "+sid, 0, "Moved")
	p.wantSession("wt", sid)

	testkit.Check(t, os.WriteFile(p.path("unrepaired/.git"), link, 0o600))
	p.want("unrepaired", "t a -t c", exitSafety, "`git worktree repair`")
	p.wantUntouched(around)
}

func TestNPInAFolderMovedToAnotherSessionsPath(t *testing.T) {
	t.Parallel()
	for name, formerFolder := range map[string]string{"set aside": "v1.bak", "swapped": "v2", "deleted": ""} {
		t.Run(name, func(t *testing.T) {
			p := newPlanner(t)
			p.needInodeMarks()
			v1, v2 := p.start("v1"), p.start("v2")
			p.rename("v1", "aside")
			p.rename("v2", "v1")
			if formerFolder == "" {
				testkit.Check(t, os.Remove(p.path("aside")))
			} else {
				p.rename("aside", formerFolder)
			}
			p.want("v1", "s", 0, "`np attach "+v2+"`")
			p.want("v1", "a", exitSafety, "`np attach "+v2+"`", "--session "+v1)
			p.want("v1/src", "t a -t x", exitSafety, "`np attach "+v2+" -C ")
			p.want("v1", "attach "+v2, 0, "Moved session "+v2, "`np attach "+v1+"`")
			testkit.Equal(t, "notes", p.want("v1", "t a -t x -C .", 0, "--session "+v2).Stderr, "")
			p.wantUntouched(v1)
			if formerFolder != "" {
				p.want(formerFolder, "t a -t x", exitFailed, "`np attach "+v1+"`")
				p.want(formerFolder, "attach "+v1, 0, "Moved session "+v1)
			}
		})
	}
}

func TestNPKeepsThePathsSessionWhenToldTo(t *testing.T) {
	t.Parallel()
	p := newPlanner(t)
	p.needInodeMarks()
	v1, v2, other := p.start("v1"), p.start("v2"), p.start("other")
	p.rename("v1", "aside")
	p.rename("v2", "v1")
	p.want("v1", "attach "+other, exitFailed, "has the active session "+v1)
	p.want("v1", "attach "+v1, 0, "already")
	p.want("v1", "t a -t x -C .", 0, "--session "+v1)
	p.wantUntouched(v2)

	p.rename("other", "other.old")
	p.want("other", "a", 0, "came from another folder", "`np unarchive "+other+"`")
}

func TestNPInARenamedAttachedFolder(t *testing.T) {
	t.Parallel()
	p := newPlanner(t)
	p.needInodeMarks()
	around, sid := p.start(""), p.start("x")
	p.want("y", "attach "+sid, 0, "Attached")
	p.rename("x", "x2")
	p.want("x2", "attach "+sid, 0, "Moved")
	p.rename("y", "y2")
	p.want("y2", "t a -t two", exitSafety, "was attached", "`np attach "+sid+"`")
	p.want("y", "t a -t new", 0, "comes from another folder", "`np detach`")
	p.want("y2", "attach "+sid, 0, "Attached")
	p.wantSession("y2", sid)
	p.wantUntouched(around)

	p.want("y2", "detach", 0)
	p.want("y2", "t a -t detached", 0, "session "+around)
	p.want("y2", "attach "+sid, 0, "Attached")
	p.rename("y2", "y3")
	p.want("y3", "a", exitSafety, "`np attach "+sid+"`")
	p.want("y3", "detach", 0, "from session "+sid)
	p.want("y3", "t a -t again", 0, "session "+around)

	// A folder with a session of its own comes to an attached path.
	own := p.start("z")
	p.rename("z", "y2")
	p.want("y2", "t a -t x", exitSafety, "`np attach "+own+"`")
	p.want("y2", "attach "+own, 0, "Moved")
	p.wantSession("x2", sid)
}

func TestNPOffersASessionFromBeforeTheFirstSync(t *testing.T) {
	t.Parallel()
	_, env := testkit.NewUser(t).Serve()
	laptop, desktop := newPlanner(t, env...), newPlanner(t, env...)
	sid, around := laptop.start("late"), desktop.start("")
	laptop.Run("sync", "late", "--drive", "late")
	desktop.in("l").Run("sync", ".", "--drive", "late")
	desktop.want("l", "t a -t x", exitSafety, "same drive", "`np attach "+sid+"`")
	laptop.rename("late", "out of sight")
	desktop.want("l", "t a -t x", 0, "session "+around, "not on this machine", "`np attach "+sid+"`")
	laptop.wantUntouched(sid)
}

func TestNPArchivesNoSessionFromOutsideAWorktree(t *testing.T) {
	t.Parallel()
	p := newPlanner(t)
	p.repository("g")
	p.git("g", "worktree add .worktrees/f")
	p.git("g", "worktree add ../beside")
	around := p.start("")
	p.want("beside", "a", exitSafety, "`np a --session "+around+"`")
	sid := p.start("g")
	p.want("g/.worktrees/f", "a", exitSafety, "`np a --session "+sid+"`")
	own := p.start("g/.worktrees/f")
	p.want("g/.worktrees/f/src", "a", 0, "Archived session "+own)
	p.want("g/.worktrees/f/src", "a", 0, own, "already archived")
	p.want("g", "t a -t other", 0)
	p.want("g/.worktrees/f", "a", exitSafety, "`np a --session "+sid+"`")
	p.want("beside", "attach "+sid, 0)
	p.want("beside", "a", 0, "Archived session "+sid)
	p.wantUntouched(around)
}

func TestNPSaysWhenARenamedFolderSharesItsSession(t *testing.T) {
	t.Parallel()
	p := newPlanner(t)
	p.needInodeMarks()
	sid := p.start("app")
	p.rename("app", "app-old")
	p.want("app", "t a -t new", 0, "comes from another folder")
	p.want("app-old", "attach "+sid, 0, "Attached", "also stays in "+p.path("app")+",", "`np attach "+sid+" --move`")
	p.want("app-old", "attach --move "+sid, 0, "Moved")
	p.wantNoOffer("app")
}

func TestNPSaysWhereItLooked(t *testing.T) {
	t.Parallel()
	p := newPlanner(t)
	p.want("", "ls", 0, "No sessions; `np s` starts one.")
	sid := p.start("app")
	p.want("", "ls -C sbu", 0, "No sessions in "+p.path("sbu")+", which is not a directory")
	p.want("", "ls --archived --dir app", 0, "No archived sessions in "+p.path("app")+" itself")
	p.want("app", "a "+sid, exitUsage, "`np a --session ID`")
	p.want("", "unarchive -C sbu", exitFailed, "no archived session")
	if out := p.want("", "r", exitFailed); strings.Contains(out.Stderr, "TIDEMARK_URL") {
		t.Errorf("with no server: %s", out.Stderr)
	}

	server, env := testkit.NewUser(t).Serve()
	local := p.Env
	p.Env = append(p.Env, env...)
	p.Run("login", server.URL())
	p.Env = local
	p.want("app", "r", exitFailed, "`TIDEMARK_URL= np r`")
	p.Env = append(p.Env, "TIDEMARK_URL=")
	testkit.Equal(t, "the local session", npJSON[tasks.Plan](t, p.in("app"), "r").Session.SID, sid)
}
