//go:build unix

package main

import (
	"bufio"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"tidemark/internal/testkit"
)

// makeState leaves every kind of state that needs no server.
const makeState = `
	tidemark np s
	tidemark np t a -t "Task of $(id -u)"
	tidemark run backup --no-overlap -- id -u
	TIDEMARK_URL=$BROKEN_SERVER TIDEMARK_TOKEN=tm_x tidemark run unsent -- true 2>/dev/null
	tidemark sync notes
	tidemark cleanup
	tidemark vacuum
`

func TestWhatRootMakesInAUsersHomeIsThatUsers(t *testing.T) {
	h := newHousehold(t)
	h.run(aliceID, "mkdir -p notes/sub copy; echo one >notes/sub/file")
	h.run(rootID, "umask 0"+makeState+"tidemark sync copy --drive notes", "\n0\n")
	h.requireOwner(h.home, aliceID)
	h.run(aliceID, "echo two >copy/sub/file; tidemark sync copy"+makeState+"tidemark np r; cat notes/sub/file", "Task of 0", "Task of 61001", "two")
}

func TestAStrictUmaskLeavesStateUsable(t *testing.T) {
	h := newHousehold(t)
	h.run(aliceID, "mkdir notes; echo one >notes/file; TIDEMARK_HOME=~/other tidemark sync notes; rm -r other notes/.tidemark-root")
	h.run(aliceID, "umask 277"+makeState)
	h.requireOwner(h.home, aliceID)
}

func TestAUserWorksBesideRootsServerAndAfterItIsKilled(t *testing.T) {
	h := newHousehold(t)
	h.run(aliceID, "mkdir notes; echo one >notes/file")
	token := strings.TrimSpace(h.run(rootID, "tidemark token create me --admin"))
	server := h.command(rootID, "exec tidemark serve --listen 127.0.0.1:0")
	stdout := testkit.Must(server.StdoutPipe())
	testkit.Check(t, server.Start())
	url := strings.TrimPrefix(testkit.Must(bufio.NewReader(stdout).ReadString('\n')), "Tidemark is listening on ")
	h.run(rootID, "echo "+token+" | tidemark login "+url+"TIDEMARK_PASSPHRASE='a long enough phrase' tidemark sync notes --encrypt")
	h.run(aliceID, "tidemark sync notes; TIDEMARK_URL= tidemark np s")
	testkit.Check(t, server.Process.Kill())
	_ = server.Wait() // it was killed
	testkit.Must(os.Stat(filepath.Join(h.data, "tidemark.db-wal")))
	h.requireOwner(h.home, aliceID)
	h.run(aliceID, "tidemark logout; tidemark np t a -t Afterwards")
}

func TestARootShellsHistoryIsTheUsers(t *testing.T) {
	for shell, load := range map[string]string{
		"bash --norc": `eval "$(tidemark init bash)"`, "zsh -f": `eval "$(tidemark init zsh)"`, "fish --no-config": "tidemark init fish | source",
	} {
		t.Run(shell, func(t *testing.T) {
			testkit.Tool(t, strings.Fields(shell)[0])
			h := newHousehold(t)
			// Fish would make root's folders of its own in the home.
			own := "XDG_DATA_HOME=" + t.TempDir() + " XDG_CONFIG_HOME=" + t.TempDir() + " XDG_CACHE_HOME=" + t.TempDir() + ` TIDEMARK_HOME="` + h.data + `" `
			h.run(aliceID, "mkdir first second")
			h.run(rootID, own+shell+" -c '"+load+"; cd first'")
			// The user's bd must not take the spool of a root shell that is still running.
			inside := `chroot --userspec=61001:61001 / tidemark bd to first`
			h.run(rootID, own+shell+" -c '"+load+"; "+inside+"; cd second'", "first")
			h.requireOwner(h.home, aliceID)
			h.run(aliceID, "tidemark bd to second", "second")
		})
	}
}

func TestRootHandsOverNothingThatALinkLeadsTo(t *testing.T) {
	h := newHousehold(t)
	h.run(rootID, "mkdir -m 700 ../outside; echo secret >../outside/file")
	h.run(aliceID, `mkdir notes; echo one >notes/file; tidemark np s; cd .local/share/tidemark
		for name in objects sync run-locks unsent-runs spool; do ln -s ~/../outside $name; done
		ln -s ~/../outside/file credentials.old`)
	h.run(rootID, makeState)
	for _, name := range []string{"tidemark.db-wal", "tidemark.db-shm", "tidemark.db"} {
		for _, target := range []string{"file", "missing"} {
			h.run(aliceID, "cd .local/share/tidemark; rm -f tidemark.db-*; ln -sf ~/../outside/"+target+" "+name)
			h.fail(rootID, "tidemark np t a -t Task", "tidemark.db")
		}
	}
	h.requireOwner(filepath.Join(h.top, "outside"), rootID)
	h.run(rootID, "cat ../outside/file; test ! -e ../outside/missing", "secret")
}

func TestRootWithFewRightsStillWorksInAnothersVolume(t *testing.T) {
	h := newHousehold(t)
	if h.try(rootID, "setpriv --bounding-set=-all true").Code != 0 {
		t.Skip("setpriv cannot drop capabilities here")
	}
	for _, rights := range []string{"-all", "-all,+chown"} {
		h.run(aliceID, "mkdir -m 777 -- "+rights)
		h.run(rootID, "TIDEMARK_HOME=~/"+rights+"/state setpriv --bounding-set="+rights+" sh -ec 'tidemark np s; tidemark np t a -t Kept; tidemark np r'", "Kept")
	}
}

func TestStateThatRootOwnsNamesTheCommandThatMendsIt(t *testing.T) {
	for name, damage := range map[string]string{
		"first run":        "chown -R 0:0 .local .config",
		"database":         "chown 0:0 .local/share/tidemark/tidemark.db",
		"readable folders": "chown -R 0:0 .local; chmod -R a+rX .local",
		"credentials":      "chown 0:0 .config/tidemark/credentials",
		"device state":     "chown -R 0:0 .local/share/tidemark/sync",
	} {
		t.Run(name, func(t *testing.T) {
			h := newHousehold(t)
			h.run(aliceID, "umask 077; mkdir -p notes .config/tidemark; touch .config/tidemark/credentials; tidemark np s; tidemark sync notes")
			h.run(rootID, damage)
			const work = "tidemark np t a -t Task; tidemark sync notes"
			_, mend, _ := strings.Cut(h.fail(aliceID, work, "sudo chown -R 61001:61001 '"), "sudo chown")
			h.run(rootID, "chown"+mend)
			h.run(aliceID, work)
		})
	}
}

func TestNobodyIsToldToTakeAnothersState(t *testing.T) {
	h := newHousehold(t)
	h.run(aliceID, "tidemark np s")
	h.run(rootID, "mkdir -m 700 ../root; HOME=~/../root tidemark np s")
	said := h.fail(bobID, "tidemark np r", "belongs to the user with id 61001", "TIDEMARK_HOME") +
		h.fail(bobID, "HOME=~/../root tidemark np r", "permission denied")
	if strings.Contains(said, "chown") {
		t.Errorf("got %s", said)
	}
}

func TestStateStaysInOnePlaceWhateverTheCurrentFolder(t *testing.T) {
	h := newHousehold(t)
	h.run(aliceID, "mkdir a b; cd a; XDG_DATA_HOME=here tidemark run first -- true")
	h.run(aliceID, "cd b; XDG_DATA_HOME='~/there' TIDEMARK_HOME='~/.local/share/tidemark' tidemark runs", "first")
	h.run(aliceID, "TIDEMARK_HOME=here tidemark runs 2>&1", "TIDEMARK_HOME is a relative path")
	// Neither folder has gained anything.
	h.run(aliceID, "cd a; rmdir ../a ../b; tidemark run second -- true; tidemark runs", "first", "second")
	h.fail(aliceID, "mkdir c; cd c; rmdir ../c; tidemark sync .", "the current folder is gone")
	h.fail(aliceID, "unset HOME; tidemark runs", "set HOME or TIDEMARK_HOME")
}
