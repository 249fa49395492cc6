package shell_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func TestBackAndCancel(t *testing.T) {
	const script = `LOAD
		cd $R/a
		cd $R/b
		cd $R/c; cd $R/d
		bd; here
		bd 2; here
		bd c; here
		bd cancel; here
		bd c; say STATUS; here
		bd 999; here
		bd; say STATUS; here
		bd c
		bd; cd $R/e
		bd c; say STATUS
		bd; here
		cd $R/e
		bd; here`
	const want = "R/c R/a R/c R/d 1 R/d R 1 R 1 R/d R/d"
	eachShell(t, func(r *rig) {
		got := r.script(script)
		r.want(got, want)
		r.wantText("stdout", got.stdout, "")
		r.wantIn(got.stderr, "no move to cancel", "no earlier directory")
		r.wantText("events", r.stored(r.db()), "R R/a R/b R/c R/d R/e")
		r.want(r.typed(script), want)
	})
}

func TestListing(t *testing.T) {
	eachShell(t, func(r *rig) {
		r.mkdir("a/in", "ab")
		r.Env = append(r.Env, "HOME="+filepath.Join(r.Dir, "a"))
		got := r.script(`LOAD
			bd ls; cd $R/a; cd $R/a/in; cd $R/ab; cd $R/b; cd $R/c; rmdir $R/b
			bd ls; bd ls 1; bd 3; here; bd ls | cat
			` + strings.Repeat("cd $R/d; cd $R/e\n", 6) + "bd ls")
		r.want(got, "R/a/in")
		r.wantText("stdout", got.stdout, "5  R\n4  ~\n3  ~/in\n2  R/ab\n1  R/b  (gone)\n"+"1  R/b  (gone)\n"+"2  R\n1  ~\n"+
			"10  R/e\n 9  R/d\n 8  R/e\n 7  R/d\n 6  R/e\n 5  R/d\n 4  R/e\n 3  R/d\n 2  R/e\n 1  R/d\n")
	})
}

func TestDeletedDirectories(t *testing.T) {
	eachShell(t, func(r *rig) {
		got := r.script(`LOAD
			cd $R/a; cd $R/b; cd $R/c; cd $R/d; cd $R/e
			rmdir $R/d; bd; here
			bd; bd; here
			rmdir $R/b; bd c; say STATUS; here
			bd c; here
			bd c; here
			rmdir $R/e; bd 2; here`)
		r.want(got, "R/c R/a 1 R/a R/c R/e R/c")
		r.wantIn(got.stderr, `"R/b", which is gone`)
	})
}

func TestHundredsOfChanges(t *testing.T) {
	eachShell(t, func(r *rig) {
		r.want(r.script("cd $R/e\nLOAD\n"+strings.Repeat("cd $R/a; cd $R/b\n", 120)+"bd 239; here; bd; here"), "R/a R/e")
	})
}

func TestLongRunsOfDeletedDirectories(t *testing.T) {
	t.Parallel()
	r := newRig(t, "bash")
	r.want(r.script(`cd a; LOAD
		cd $R/b; for i in {1..40}; do cd $R/c; cd $R/d; done; cd $R/e; rmdir $R/c $R/d
		bd; here; bd c
		rmdir $R/a; bd 999; here
		bd; say STATUS; here`), "R/b R/b 1 R/b")
}

func TestFailedCdLeavesTheCursor(t *testing.T) {
	eachShell(t, func(r *rig) {
		// The directory goes between tidemark's check and the shell's cd.
		wrapper := filepath.Join(r.t.TempDir(), "racing")
		text := "#!/bin/sh\ntidemark \"$@\" || exit\n[ ! -d \"$DOOMED\" ] || rmdir \"$DOOMED\"\n"
		if err := os.WriteFile(wrapper, []byte(text), 0o700); err != nil {
			r.t.Fatal(err)
		}
		use := "__tidemark_bin=" + wrapper
		if r.shell == "fish" {
			use = "set __tidemark_bin " + wrapper
		}
		got := r.script("LOAD\n" + use + `
			cd $R/a; cd $R/b; cd $R/c; cd $R/missing
			DOOMED=$R/b bd; say STATUS; here; mkdir $R/b
			bd c; say STATUS
			bd; here
			DOOMED=$R/c bd c; say STATUS; here; mkdir $R/c
			bd ls; bd c; here`)
		r.want(got, "1 R/c 1 R/b 1 R/b R/c")
		r.wantText("stdout", got.stdout, "2  R\n1  R/a\n")
	})
}

func TestAnyName(t *testing.T) {
	names := []string{
		"two words", `it's "quoted"`, "line\nbreak", "ends in newline\n", "$(touch pwned)", "`touch pwned`", "(touch pwned)", "*", "[a-z]?",
		"-", "-P", "caf\xe9\xff", "日本語", `back\slash\n`, "%s%n", "\x1b[31mred", "~", "dot.", " ", "a;b&c|d>e", "!!", "\uf600",
	}
	eachShell(t, func(r *rig) {
		r.mkdir(names...)
		script, want := "LOAD\n", []string{}
		for i, name := range names {
			r.Env = append(r.Env, fmt.Sprintf("D%d=%s/%s", i, r.Dir, name))
			script += fmt.Sprintf("cd \"$D%d\"\n", i)
		}
		script += "cd $R/a\nbd ls 99\n"
		for i := range names {
			script, want = script+"bd; here\n", append(want, "R/"+names[len(names)-1-i])
		}
		got := r.script(script + `bd c; here; bd to -- -P; here; bd to "$D11"; here; bd to '[a-z]'; here`)
		if diff := cmp.Diff(append(want, "R/"+names[1], "R/-P", "R/"+names[11], "R/[a-z]?"), got.said); diff != "" || got.stderr != "" {
			r.t.Errorf("visited (-want +got):\n%s%s", diff, got.stderr)
		}
		r.wantIn(got.stdout, `R/line\nbreak`, `R/\x1b[31mred`, `R/caf\xe9\xff`)
		if lines := strings.Count(got.stdout, "\n"); lines != len(names)+1 {
			r.t.Errorf("the listing has %d lines:\n%s", lines, got.stdout)
		}
		for _, pattern := range []string{"/pwned", "/*/pwned"} {
			if ran, _ := filepath.Glob(r.Dir + pattern); len(ran) > 0 {
				r.t.Errorf("a name was run as code: %q", ran)
			}
		}
	})
}

func TestJumpSeesEverySession(t *testing.T) {
	eachShell(t, func(r *rig) {
		r.mkdir("work/API", "old/api", "work/web")
		r.script("LOAD\ncd $R/old/api")
		running := r.open()
		running.do("cd $R/work/API; cd $R/work/web; cd $R/work/API")
		got := r.script(`LOAD
			bd to api; here
			bd to api; here
			bd; here
			bd to work w; here
			bd to nowhere-at-all; say STATUS
			rmdir $R/work/API; bd to api; here`)
		r.want(got, "R/work/API R/old/api R/work/API R/work/web 1 R/old/api")
		r.wantIn(got.stderr, "nowhere-at-all")

		// What the other shell delivered for it is not delivered again.
		running.do("mkdir $R/work/API; bd 2; here; bd; here")
		r.want(result{said: running.said()}, "R/work/API R")
	})
}

func TestExcludedDirectories(t *testing.T) {
	eachShell(t, func(r *rig) {
		hidden := []string{"a", "hush/x/y", "b/node_modules", "b/node_modules/z", "hush7", "x.hush", "hush (old)", "hush^#"}
		kept := []string{"a/sub", "b/node_modules2", "hushed", "hush7/in", "b"}
		r.mkdir(append(hidden, kept...)...)
		r.Env = append(r.Env, "HOME="+filepath.Join(r.Dir, "a"), "TIDEMARK_EXCLUDE=~:$R/hush/*: node_modules/ :*/hush[0-9]::*.hus?:hush (old):hush^#:/un[closed")
		r.Env[len(r.Env)-1] = strings.Replace(r.Env[len(r.Env)-1], "$R", r.Dir, 1)
		script := "LOAD\n"
		for _, dir := range append(kept, hidden...) {
			script += fmt.Sprintf("cd \"$R/%s\"\n", dir)
		}
		// From an excluded directory, the first step back is to the one just left.
		got := r.script(script + `cat $TIDEMARK_HOME/spool/* | tr '\0' '\n' | grep ^/; bd ls 2; bd; here; bd; here`)
		r.want(got, "R/b R/hush7/in")
		r.wantText("spool and listing", got.stdout, "R\nR/"+strings.Join(kept, "\nR/")+"\n2  R/hush7/in\n1  R/b\n")
		r.wantText("stderr", got.stderr, "")
		r.wantText("events", r.stored(r.db()), "R R/"+strings.Join(kept, " R/"))
	})
}

func TestBrokenGlobLeavesTheOthersInForce(t *testing.T) {
	eachShell(t, func(r *rig) {
		r.mkdir("hush")
		r.Env = append(r.Env, "TIDEMARK_EXCLUDE=/[z-a]:hush")
		got := r.script("LOAD\ncd $R/hush; grep -q hush $__tidemark_spool; say STATUS; bd; say STATUS")
		r.want(got, "1 1")
		r.wantIn(got.stderr, `"/[z-a]" is not a glob`)
	})
}

func TestUsage(t *testing.T) {
	eachShell(t, func(r *rig) {
		r.load = strings.Replace(r.load, "init", "init --cmd back", 1)
		got := r.script(`LOAD
			cd $R/a; back 0; say STATUS; back 1000; say STATUS; back api; say STATUS; back ls x; say STATUS; back to; say STATUS
			back --help; here; back; here; type bd >/dev/null 2>&1 || say undefined`)
		r.want(got, "2 2 2 2 2 R/a R undefined")
		r.wantIn(got.stderr, "from 1 to 999", "use: to api")
		r.wantIn(got.stdout, "Examples:")
	})
}

func TestWithoutAShell(t *testing.T) {
	t.Parallel()
	r := newRig(t, "bash")
	for _, args := range [][]string{{"init"}, {"init", "tcsh"}, {"init", "bash", "--cmd", "x;y"}, {"init", "bash", "--cmd", "cd"}} {
		if out := r.Try(args...); out.Code != 2 || out.Stdout != "" {
			t.Errorf("%q = %+v", args, out)
		}
	}
	r.wantIn(r.Try("bd").Stderr, "tidemark init")

	r.Env = append(r.Env, "TIDEMARK_SESSION=named")
	r.script("LOAD\ncd $R/a; cd $R/b; cd $R/c")
	r.wantText("bd 2", r.short(r.Run("bd", "2")), "R/a\n")
	r.wantText("bd c", r.short(r.Run("bd", "c", "--json")), "{\n  \"path\": \"R/c\"\n}\n")
	r.wantIn(r.short(r.Run("bd", "ls", "1", "--json")), `"steps": 1`, `"path": "R/b"`, `"gone": false`)
}
