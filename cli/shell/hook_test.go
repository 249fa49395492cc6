package shell_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"tidemark/internal/testkit"
)

func TestHookStartsNoProcess(t *testing.T) {
	eachShell(t, func(r *rig) {
		strace := testkit.Tool(r.t, "strace")
		r.Env = append(r.Env, "TIDEMARK_EXCLUDE=node_modules:/nowhere/*")
		r.script("LOAD")
		forks := func(script string) int {
			trace := filepath.Join(r.t.TempDir(), "trace")
			cmd, text, _ := r.command("LOAD\n" + script)
			cmd.Path, cmd.Args = strace, append(append([]string{strace, "-o", trace, "-e", "trace=process"}, cmd.Args...), "-c", text+"true")
			testkit.Check(r.t, cmd.Run())
			data, err := os.ReadFile(trace)
			testkit.Check(r.t, err)
			calls := strings.Count(string(data), "\nclone") + strings.Count(string(data), "fork(")
			return calls - strings.Count(string(data), "CLONE_THREAD")
		}
		// Loading runs tidemark, which shows that the count sees processes.
		if idle, busy := forks(""), forks(strings.Repeat("cd $R/a; cd $R/b\n", 10)); idle == 0 || busy != idle {
			r.t.Errorf("%d processes with no cd, and %d with twenty", idle, busy)
		}
	})
}

func TestStrictOptionsAndStatus(t *testing.T) {
	options := map[string]string{
		"bash": "set -euC -o pipefail; shopt -s expand_aliases failglob; IFS=/; alias printf=false bd=false",
		"zsh":  "setopt no_unset no_clobber err_return ksh_arrays sh_word_split glob_subst warn_create_global; alias printf=false bd=false",
		"fish": "set -g IFS /",
	}
	eachShell(t, func(r *rig) {
		r.mkdir("x *")
		got := r.typed(options[r.shell] + `
			LOAD
			cd "$R/x *"
			LOAD
			cd "$R/b" && false && true
			say STATUS
			bd; here
			bd; here`)
		r.wantText("said", strings.Join(got.said, ","), "1,R/x *,R")
		if strings.Contains(got.stdout, "__tidemark") {
			r.t.Errorf("the shell complained:\n%s", got.stdout)
		}
	})
}

func TestSubshellsLeaveTheSessionAlone(t *testing.T) {
	for _, shell := range []string{"bash", "zsh"} {
		t.Run(shell, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, shell)
			r.want(r.script(`LOAD
				cd $R/a; pushd $R/b; (cd $R/e); popd; cd $R/c
				(bd 2; here); cd $R/d | cat
				bd; here; (bd c; here); bd; here`), "R/b R/a R/c R/b")
			r.wantText("events", r.stored(r.db()), "R R/a R/b R/a R/c")
		})
	}
}

func TestFilesArePrivate(t *testing.T) {
	eachShell(t, func(r *rig) {
		home := filepath.Join(r.Home, `new 'home' \ $x`)
		r.Env = append(r.Env, "TIDEMARK_HOME="+home)
		r.want(r.script("umask 002\nLOAD\ncd $R/a; bd; here"), "R")
		r.wantText("umask", strings.TrimLeft(r.script("umask 002\nLOAD\ncd $R/a; umask").stdout, "0"), "2\n")
		seen := 0
		testkit.Check(r.t, filepath.Walk(home, func(path string, info fs.FileInfo, err error) error {
			if seen++; err == nil && info.Mode().Perm()&0o077 != 0 {
				r.t.Errorf("%s has mode %v", path, info.Mode())
			}
			return err
		}))
		if seen < 5 {
			r.t.Errorf("found %d files, want two folders, two spools and the database", seen)
		}
	})
}
