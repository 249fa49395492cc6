package compat

import (
	"strings"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/shared/tasks"
)

func TestAReleaseFollowsAnAttachedDirectory(t *testing.T) {
	eachRelease(t, func(t *testing.T, released version) {
		_, env := today(t).user(t).Serve()
		current, old := today(t).user(t, env...), released.user(t, env...)
		sid := runJSON[tasks.Change](t, current, "np s").Session.SID
		current.Run("np", "attach", sid, "-C", old.Dir)
		wantOutput(t, old, "np s", sid, "already active")
		old.Run("np", "t", "a", "-t", "From the release")
		old.Run("np", "a")
		wantOutput(t, current, "np unarchive", sid, "From the release")
	})
}

func TestAReleasedServerKeepsTodaysPlans(t *testing.T) {
	eachRelease(t, func(t *testing.T, released version) {
		_, env := released.user(t).Serve()
		u := today(t).user(t, env...)
		sid := runJSON[tasks.Change](t, u, "np s").Session.SID
		testkit.Equal(t, "warnings", u.Try("np", "t", "a", "-t", "Parse").Stderr, "")
		for args, want := range map[string]string{"a -C sbu": "not a directory", "attach " + sid: "too old", "unarchive": "too old"} {
			if out := u.Try(strings.Fields("np " + args)...); out.Code != 1 || !strings.Contains(out.Stderr, want) {
				t.Errorf("np %s: %+v", args, out)
			}
		}
		wantOutput(t, u, "np r", "(active)", "Parse")
	})
}
