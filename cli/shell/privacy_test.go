package shell_test

import (
	"bytes"
	"encoding/hex"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
)

// wantNoTrace looks through the bytes of every file in the data folder.
func (r *rig) wantNoTrace(name string) {
	r.t.Helper()
	testkit.Check(r.t, filepath.WalkDir(r.Home, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := os.ReadFile(path)
		if data = bytes.ToLower(data); bytes.Contains(data, []byte(name)) || bytes.Contains(data, hex.AppendEncode(nil, []byte(name))) {
			r.t.Errorf("%s holds %q", path, name)
		}
		return err
	}))
}

func TestHistoryThatIsOffIsNotRecorded(t *testing.T) {
	// Each pair turns history off, and on again.
	switches := map[string][][2]string{
		"bash": {
			{"set +o history", "set -o history"}, {"unset HISTFILE", "HISTFILE=~/h"}, {"HISTFILE=/dev/null", "HISTFILE=~/h"},
			{"HISTSIZE=0", "HISTSIZE=9"}, {"HISTFILESIZE=0", "HISTFILESIZE=9"}, {"TIDEMARK_PRIVATE=1", "unset HISTFILE; TIDEMARK_PRIVATE=0"},
		},
		"zsh": {
			{"HISTFILE=/dev/null", "unset HISTFILE"}, {"HISTFILE=~/h SAVEHIST=9\nunset HISTFILE", "HISTFILE=~/h"}, {"fc -p", "fc -P"},
			{"SAVEHIST=0", "SAVEHIST=9"}, {"HISTSIZE=0", "HISTSIZE=9"}, {"TIDEMARK_PRIVATE=1", "unset HISTFILE; TIDEMARK_PRIVATE=0"},
		},
		"fish": {
			{"set fish_private_mode 1", "set -e fish_private_mode fish_history"}, {"set fish_history ''", "set fish_history work"},
			{"set TIDEMARK_PRIVATE 1", "set fish_private_mode 1; set TIDEMARK_PRIVATE 0"},
		},
	}
	eachShell(t, func(r *rig) {
		r.mkdir("unspoken")
		script := "LOAD\n"
		for _, pair := range switches[r.shell] {
			script += pair[0] + "; cd $R/unspoken\nbd ls 1\n" + pair[1] + "\ncd $R/a; cd $R/b; bd ls 1\n"
		}
		got := r.typed(script)
		if notes := strings.Count(got.stdout, "history is off"); notes != len(switches[r.shell]) {
			r.t.Errorf("%d notes that history is off:\n%s", notes, got.stdout)
		}
		r.wantNoTrace("unspoken")
		r.wantText("events", r.stored(r.db()), "R"+strings.Repeat(" R/a R/b", len(switches[r.shell])))
	})
}

func TestStartUpFilesDecideOnHistory(t *testing.T) {
	t.Parallel()
	r := newRig(t, "bash")
	testkit.Tool(t, "fish")
	r.mkdir("unspoken")
	r.write("rc", r.load+"\ncd $R/a\n")
	r.write("private-rc", "set +o history\n"+r.load+"\n")
	r.typed(`echo 'cd $R/b' | bash --rcfile $R/rc -i
		cd $R/unspoken; echo 'cd $R/c' | bash --rcfile $R/private-rc -i
		fish -NP -c 'tidemark init fish | source; cd $R/d'
		fish --no-config --private -c 'tidemark init fish | source; cd $R/d'
		fish --private -c 'tidemark init fish | source; cd $R/d; bd to /a'`)
	r.wantNoTrace("unspoken")
	r.wantText("events", r.stored(r.db()), "R R/a R/b")
}

func TestTheStartWaitsForTheRestOfTheStartUpFile(t *testing.T) {
	settings := map[string][]string{
		"bash": {"TIDEMARK_PRIVATE=1", "TIDEMARK_EXCLUDE=unspoken", "unset HISTFILE"},
		"zsh":  {"TIDEMARK_PRIVATE=1", "TIDEMARK_EXCLUDE=unspoken", "HISTFILE=/dev/null"},
		"fish": {"set TIDEMARK_PRIVATE 1", "set TIDEMARK_EXCLUDE unspoken", "set fish_history ''"},
	}
	eachShell(t, func(r *rig) {
		r.mkdir("unspoken")
		// As in a start-up file, no prompt comes between the commands of one line.
		for _, setting := range settings[r.shell] {
			r.typed("cd $R/unspoken; LOAD; " + setting + "\ntrue")
		}
		for _, setting := range settings[r.shell][:2] {
			r.script("cd $R/unspoken; LOAD; " + setting + "; cd $R/a")
		}
		r.wantNoTrace("unspoken")
		r.want(r.typed("cd $R/b; LOAD\ngrep -q $R/b $__tidemark_spool; say STATUS"), "0")
		r.want(r.script("cd $R/b; LOAD; LOAD; cd $R/a; bd; here; bd; say STATUS"), "R/b 1")
	})
}

func TestAMoveOutOfAnExcludedDirectoryCannotBeCancelled(t *testing.T) {
	eachShell(t, func(r *rig) {
		r.Env = append(r.Env, "TIDEMARK_EXCLUDE="+r.Dir+"/e")
		got := r.script("LOAD\ncd $R/a; cd $R/e; bd; bd c; say STATUS; here; cd $R/e; bd 2; here; bd c; here")
		r.want(got, "1 R/a R R/a")
		r.wantIn(got.stderr, "no way back to a directory that was excluded")
	})
}

func TestForget(t *testing.T) {
	eachShell(t, func(r *rig) {
		r.mkdir("unspoken/below", "unspoke")
		testkit.Check(r.t, os.Symlink("unspoken", filepath.Join(r.Dir, "link")))
		r.script("LOAD\ncd $R/unspoken/below; cd $R/a; bd; bd c")
		r.script("LOAD\ncd $R/unspoken")
		running := r.open()
		running.do("cd $R/a; cd $R/unspoken; cd $R/unspoke")
		// While a connection is open, the log stays.
		db := r.db()
		testkit.Exec(r.t, db, "SELECT count(*) FROM events")
		got := r.script(`LOAD
			cd $R/b; cd $R/link; bd ls >/dev/null; bd forget .; say STATUS
			bd; here
			bd forget $R/unspoken; say STATUS; bd to unspoken; say STATUS
			bd forget; say STATUS; bd forget '~'; say STATUS; bd forget /; say STATUS`)
		r.want(got, "0 R/b 1 1 2 3 3")
		r.wantText("stdout", got.stdout, "Forgot R/link and all below it.\n")
		r.wantIn(got.stderr, `nothing at or below "R/unspoken"`, "--force")
		running.do("cd $R/c; bd; here; bd; here")
		r.want(result{said: running.said()}, "R/unspoke R/a")
		r.wantNoTrace("unspoken")

		r.wantIn(r.Run("bd", "forget", "--force", "--json", "/"), `"directories": 5`)
		r.wantNoTrace("unspoke")
	})
}

func TestForgetAndImportOnTheServer(t *testing.T) {
	t.Parallel()
	server := apptest.Start(t)
	r := newRig(t, "bash", "TIDEMARK_URL="+server.URL, "TIDEMARK_TOKEN="+server.Token)
	r.mkdir("unspoken/below")
	r.write("z", r.Dir+"/e|1|1\n"+r.Dir+"/unspoken/imported|1|1\n")
	got := r.script(`LOAD
		cd $R/unspoken; bd ls
		TIDEMARK_HISTORY=server
		cd $R/a; cd $R/unspoken; cd $R/b; bd import z $R/z; bd; cd $R/unspoken/below; cd $R/c
		TIDEMARK_TOKEN=wrong bd forget $R/unspoken; say STATUS
		bd forget $R/unspoken; say STATUS; bd to $R/e; here`)
	r.want(got, "1 0 R/e")
	r.wantIn(got.stderr, "it may still be on the server")
	r.wantText("events on the server", r.stored(server.DB), "R/a R/b R/c")
	if n := testkit.Int(t, server.DB, "SELECT count(*) FROM directories WHERE instr(folded, 'unspoken')"); n != 0 {
		t.Errorf("the search still has %d of them", n)
	}
	r.wantNoTrace("unspoken")
}
