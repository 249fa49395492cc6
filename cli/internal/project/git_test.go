package project

import (
	"testing"

	"tidemark/internal/testkit"
)

func TestEverySpellingOfARemoteHasOneName(t *testing.T) {
	for _, url := range []string{
		"https://git.test/team/app", "https://me:secret@Git.test/team/app.git/", "git@git.test:team/app.git", "ssh://git@git.test:2222/team/app.git",
	} {
		testkit.Equal(t, url, originName("/top", url), "git.test/team/app")
	}
	for _, url := range []string{"/absent/a:b.git", "file:///absent/a:b.git", "../absent/a:b.git"} {
		testkit.Equal(t, url, originName("/top", url), "/absent/a:b.git")
	}
}
