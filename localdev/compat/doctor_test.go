package compat

import (
	"strings"
	"testing"
)

func TestADeepCheckAsksForAnOlderServerToBeUpgraded(t *testing.T) {
	eachRelease(t, func(t *testing.T, released version) {
		_, env := released.user(t).Serve()
		if out := today(t).user(t, env...).Try("doctor", "--deep"); out.Code != 1 || !strings.Contains(out.Stdout, "too old for --deep") {
			t.Errorf("got %+v", out)
		}
	})
}
