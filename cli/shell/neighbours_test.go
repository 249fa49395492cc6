package shell_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"tidemark/internal/testkit"
)

func TestBashPromptCommands(t *testing.T) {
	const report = `say "$?,${PIPESTATUS[*]}"`
	for name, setup := range map[string]string{
		"string":    `PROMPT_COMMAND='` + report + `'; LOAD`,
		"semicolon": `PROMPT_COMMAND='` + report + `; '; LOAD`,
		"comment":   `PROMPT_COMMAND='` + report + ` # note'; LOAD`,
		"array":     `PROMPT_COMMAND=(: '` + report + `'); LOAD`,
		"exported":  `export PROMPT_COMMAND='` + report + `;'; LOAD; [[ $(printenv PROMPT_COMMAND) == say* ]] || exit 1`,
		"set later": `LOAD; PROMPT_COMMAND='` + report + `'; bd ls 2>/dev/null`,
		"idle list": `PROMPT_COMMAND='` + report + `'; precmd_functions=(other); LOAD`,
		"no array":  `PROMPT_COMMAND='` + report + `'; LOAD; [[ ${PROMPT_COMMAND@a} != *a* ]] || exit 1`,
		"appended":  `LOAD; PROMPT_COMMAND+=('` + report + `')`,
		"twice":     `PROMPT_COMMAND='` + report + `'; LOAD; LOAD`,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, "bash")
			// Only the prompt can see a builtin cd.
			got := r.typed("set -u -o noclobber; " + setup + `
				builtin cd $R/a; (exit 3) | (exit 4)
				say "typed:$?,${PIPESTATUS[*]}"; builtin cd $R/b
				bd; here`)
			r.wantText("said", strings.Join(got.said, " "), "0,0 4,3 4 typed:4,3 4 0,0 R/a 0,0")
			if strings.Contains(got.stdout, "bash: ") {
				t.Errorf("bash complained:\n%s", got.stdout)
			}
		})
	}
}

func TestBesideZoxide(t *testing.T) {
	eachShell(t, func(r *rig) {
		testkit.Tool(r.t, "zoxide")
		r.Env = append(r.Env, "_ZO_DATA_DIR="+r.t.TempDir())
		r.mkdir("unmistakable")
		zoxide := strings.Replace(r.load, "tidemark", "zoxide", 1)
		for _, order := range []string{"LOAD\n" + zoxide, zoxide + "\nLOAD"} {
			r.want(r.typed(order+`
				cd $R/unmistakable
				cd $R/b
				z unmistakable
				here
				cd $R/c
				bd; here
				bd; here`), "R/unmistakable R/unmistakable R/b")
		}
	})
}

// preexecStandIn behaves as bash-preexec does towards other programs. It installs
// itself at the first prompt, marks the end of PROMPT_COMMAND, and takes the next
// command for the user's.
const preexecStandIn = `declare -a precmd_functions
bash_preexec_imported=defined
run_precmd() { local f; for f in "${precmd_functions[@]}"; do "$f"; done; }
on_debug() { [[ -z $armed ]] || { armed=; [[ $BASH_COMMAND != ": "* ]] || say "${BASH_COMMAND#: }"; }; }
install() {
	trap on_debug DEBUG
	PROMPT_COMMAND=$'run_precmd\n'${PROMPT_COMMAND/install/:}
	MARK
	armed=1
}
PROMPT_COMMAND=${PROMPT_COMMAND:+$PROMPT_COMMAND$'\n'}install
`

func TestBesideADebugTrap(t *testing.T) {
	t.Parallel()
	for name, setup := range map[string]string{
		"mark in the string": strings.Replace(preexecStandIn, "MARK", `PROMPT_COMMAND+=$'\narmed=1'`, 1),
		"mark in an array":   strings.Replace(preexecStandIn, "MARK", `PROMPT_COMMAND+=(armed=1)`, 1),
	} {
		for order, load := range map[string]string{"before": "LOAD; . $R/other", "after": ". $R/other; LOAD", "at a later prompt": ". $R/other\nLOAD; LOAD"} {
			t.Run(name+", loaded "+order, func(t *testing.T) {
				t.Parallel()
				r := newRig(t, "bash")
				r.write("other", setup)
				r.want(r.typed(load+"\n: first\nbuiltin cd $R/a\nbuiltin cd $R/b\n: second\nbd; here"), "first second R/a")
			})
		}
	}
	t.Run("the user's own", func(t *testing.T) {
		r := newRig(t, "bash")
		r.want(r.typed(`PROMPT_COMMAND='armed=1'; trap '[[ -z $armed ]] || { armed=; [[ $BASH_COMMAND != ": "* ]] || say "${BASH_COMMAND#: }"; }' DEBUG; LOAD
			: first
			builtin cd $R/a
			builtin cd $R/b
			bd; here`), "first R/a")
	})
}

func TestBashPromptFailsNothing(t *testing.T) {
	t.Parallel()
	r := newRig(t, "bash")
	r.want(r.typed("LOAD; trap 'say trapped' ERR\nfalse\nsay STATUS"), "trapped 1")
	r.wantText("failed command", strings.Join(r.script(`LOAD; trap 'say "$? $BASH_COMMAND"' ERR; cd $R/none`).said, ","), `1 \builtin cd "$@"`)
	r.want(r.typed("readonly PROMPT_COMMAND=:; LOAD\ncd $R/a; bd; here"), "R")
}

func TestBesideDirenv(t *testing.T) {
	eachShell(t, func(r *rig) {
		testkit.Tool(r.t, "direnv")
		r.write("a/.envrc", "export PROJECT=a\n")
		direnv := strings.Replace(r.load, "tidemark init", "direnv hook", 1)
		for _, order := range []string{"LOAD\n" + direnv, direnv + "\nLOAD"} {
			r.want(r.typed(order+`
				direnv allow $R/a; cd $R/a
				say "in:$PROJECT"; cd $R/b
				say "out:$PROJECT"; bd
				say "back:$PROJECT"; bd
				say "start:$PROJECT"; here`), "in:a out: back:a start: R")
		}
	})
}

func TestMovesGoThroughTheUsersCd(t *testing.T) {
	// It takes no options, has a status of its own, and sets a global with a likely name.
	const posix = `function cd { builtin cd "$1"; say mine; answer=x token=y; false; }; alias cd=false`
	eachShell(t, func(r *rig) {
		own := map[string]string{"bash": posix, "zsh": posix, "fish": "function cd; builtin cd $argv[1]; say mine; false; end"}[r.shell]
		for _, order := range []string{own + "\nLOAD", "LOAD\n" + own} {
			r.want(r.typed(order+`
				builtin cd $R/a
				builtin cd $R/b
				bd; say STATUS; here
				bd; here
				bd c; here`), "mine 0 R/a mine R mine R/a")
		}
	})
}

func TestHidingANameIsReported(t *testing.T) {
	eachShell(t, func(r *rig) {
		r.wantText("with the name free", r.script("LOAD\nLOAD").stderr, "")
		function := map[string]string{"fish": "function bd; end"}[r.shell]
		if function == "" {
			function = "bd() { :; }"
		}
		r.wantIn(r.script(function+"\nLOAD").stderr, "bd now hides your function of that name", "--cmd NAME")

		r.write("bin/bd", "#!/bin/sh\necho the other\n")
		r.Env = append(r.Env, "PATH="+strings.Join([]string{filepath.Join(r.Dir, "bin"), filepath.Dir(r.Binary), os.Getenv("PATH")}, ":"))
		got := r.script("LOAD\nLOAD\ncd $R/a; bd; here")
		r.want(got, "R")
		if r.wantIn(got.stderr, "bd now hides R/bin/bd", "--cmd NAME"); strings.Count(got.stderr, "\n") != 1 {
			r.t.Errorf("want one warning:\n%s", got.stderr)
		}
		got = r.script(strings.Replace(r.load, "init", "init --cmd back", 1) + "\nbd\n" + strings.Replace(r.load, "init", "init --replace", 1))
		r.wantText("output", got.stdout+got.stderr, "the other\n")
	})
}
