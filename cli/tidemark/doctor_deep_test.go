package main

import (
	"strings"
	"testing"

	"tidemark/internal/testkit"
)

func TestDeepDoctorPassesEmbeddedAndOnServe(t *testing.T) {
	_, env := testkit.NewUser(t).Serve()
	for _, u := range []*testkit.User{testkit.NewUser(t), testkit.NewUser(t, env...)} {
		if out := u.Run("doctor", "--deep"); !strings.Contains(out, "nothing of the trial is left") {
			t.Errorf("it printed:\n%s", out)
		}
	}
}
