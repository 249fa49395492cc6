package shell_test

import (
	"context"
	"os"
	"path/filepath"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/api"
	"tidemark/shared/database"
	"tidemark/shared/history"
)

func (r *rig) link(name, target string) {
	r.t.Helper()
	testkit.Check(r.t, os.Symlink(target, filepath.Join(r.Dir, name)))
}

// asOwner returns a context for the owner of the history in db.
func (r *rig) asOwner(db database.DB) context.Context {
	r.t.Helper()
	return api.WithPrincipal(r.t.Context(), api.Principal{Owner: testkit.Exec(r.t, db, "SELECT owner FROM sessions").First().Text(0)})
}

func TestExtraSlashesGetRoundNoExclusion(t *testing.T) {
	eachShell(t, func(r *rig) {
		r.mkdir("unspoken/sub", "b/unspoken")
		r.Env = append(r.Env, "HOME="+r.Dir+"/", "TIDEMARK_EXCLUDE=~:~/unspoken:~/unspoken/*:/"+r.Dir+"/b/*")
		r.want(r.script(`LOAD
			cd /$R/unspoken; cd /; cd "$PWD$R/unspoken/sub"; cd $R/unspoken; cd $R/b/unspoken; cd /$R; cd /$R/a; cd $R/c
			grep -q unspoken $__tidemark_spool; say STATUS; bd; here`), "1 R/a")
		r.wantText("events", r.stored(r.db()), "/ R/a R/c")
	})
}

func TestLinksGetRoundNoExclusion(t *testing.T) {
	eachShell(t, func(r *rig) {
		r.mkdir("real/secret/unspoken", "vault/unspoken", "a/unspoken")
		r.link("home", "real")
		r.link("short", "home/secret")
		r.link("real/safe", "../vault")
		r.link("real/secret/unspoken/out", r.Dir+"/a")
		r.link("harmless", "b")
		r.write("z", r.Dir+"/short/unspoken|1|1\n")
		r.Env = append(r.Env, "HOME="+r.Dir+"/home")
		testkit.Check(r.t, os.WriteFile(filepath.Join(r.Home, "settings"), []byte("TIDEMARK_EXCLUDE=$HOME/secret:${HOME}/secret/*:~/safe/*\n"), 0o600))
		got := r.script(`LOAD
			cd $R/harmless; cd $R/short/unspoken; cd $R/short/unspoken/out; cd $R/real/secret; cd $R/vault/unspoken; cd $R/c
			bd import z $R/z; bd; here`)
		r.want(got, "R/harmless")
		r.wantText("stderr", got.stderr, "")
		r.wantText("events", r.stored(r.db()), "R R/harmless R/c")
		r.wantNoTrace("unspoken")
	})
}

func TestForgetReachesEverySpelling(t *testing.T) {
	eachShell(t, func(r *rig) {
		r.mkdir("secret/unspoken")
		r.link("short", "secret")
		r.link("home", ".")
		r.Env = append(r.Env, "HOME="+r.Dir+"/home")
		r.script("LOAD\ncd $R/short/unspoken; cd $R/a; bd ls")
		// An earlier release stored paths as bash spelt them.
		db := r.db()
		old := history.RecordRequest{Session: "old", Paths: []string{"/" + r.Dir + "/secret/unspoken", "/" + r.Dir + "/b"}}
		testkit.Must(history.New(history.Config{DB: db, Embedded: true}).Record(r.asOwner(db), old))
		got := r.script(`LOAD
			TIDEMARK_EXCLUDE=$R/secret/'*' bd to unspoken; say STATUS
			cd /$R/secret/unspoken; cd $R/short/unspoken; cd $R/c; rm -r $R/secret
			bd forget ~/secret; say STATUS; bd forget $R; say STATUS; bd; here`)
		r.want(got, "1 0 3 R")
		r.wantText("events", r.stored(db), "R R/a /R/b R R/c")
		r.wantNoTrace("unspoken")
	})
}

func TestForgetOfOtherSpellingsOnTheServer(t *testing.T) {
	t.Parallel()
	server := apptest.Start(t)
	r := newRig(t, "bash", "TIDEMARK_URL="+server.URL, "TIDEMARK_TOKEN="+server.Token, "TIDEMARK_HISTORY=server")
	r.link("short", "a")
	r.want(r.script("LOAD\ncd $R/short; cd /$R/a; cd $R/b; bd ls; bd forget $R/a; say STATUS"), "0")
	r.wantText("events", r.stored(server.DB), "R R/b")

	old := history.RecordRequest{Session: "old", Paths: []string{"/" + r.Dir + "/c"}}
	testkit.Must(history.New(history.Config{DB: server.DB}).Record(r.asOwner(server.DB), old))
	r.wantIn(r.short(r.Try("bd", "forget", "c").Stderr), `it may still be on the server: it is stored as "/R/c"`)
}
