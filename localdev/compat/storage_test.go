//go:build unix

package compat

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
)

// prose returns about 9 MiB of text that compresses, and in which no block repeats.
func prose(word string) string {
	var text strings.Builder
	for i := 0; text.Len() < 9<<20; i++ {
		fmt.Fprintln(&text, "line", i, "of a long text about", word)
	}
	return text.String()
}

func touch(t *testing.T, u *testkit.User, name string) {
	t.Helper()
	testkit.Check(t, os.Chtimes(filepath.Join(u.Dir, name), time.Time{}, time.Now()))
}

func TestAReleaseJoinsADriveOfCompressedAndRecutFiles(t *testing.T) {
	eachRelease(t, func(t *testing.T, released version) {
		_, env := today(t).user(t, testkit.RemoteEnv(t)...).Serve()
		newer, older := today(t).user(t, env...), released.user(t, env...)
		write(t, newer.Dir, "large", prose("one"))
		for i := range 700 {
			write(t, newer.Dir, fmt.Sprint("small/", i), strings.Repeat(fmt.Sprintln("note", i), 100))
		}
		if sent := runJSON[report](t, newer, "sync . --drive shared").BytesSent; sent > 1<<20 {
			t.Errorf("sent %d bytes", sent)
		}
		older.Run("sync", ".", "--drive", "shared")
		testkit.Equal(t, "the release's folder", treeOf(t, older.Dir), treeOf(t, newer.Dir))

		older.Run("sync", ".", "--rehash")
		testkit.Equal(t, "bytes fetched for its own cut", runJSON[report](t, newer, "sync .").BytesReceived, 0)
		for _, u := range []*testkit.User{newer, older, newer} {
			testkit.Equal(t, "a further sync", runJSON[report](t, u, "sync . --rehash"), report{})
		}
	})
}

func TestAnUpgradedServerKeepsTheCutsOfADeviceThatIsAway(t *testing.T) {
	eachRelease(t, func(t *testing.T, released version) {
		host := released.user(t)
		server, env := host.Serve()
		older := released.user(t, env...)
		older.Run("sync", ".", "--drive", "shared")
		server.Kill()
		host.Binary = today(t).binary
		_, env = host.Serve()
		older.Env = append(older.Env, env...)

		newer := today(t).user(t, env...)
		write(t, newer.Dir, "large", prose("one"))
		newer.Run("sync", ".", "--drive", "shared")
		older.Run("sync", ".")
		touch(t, older, "large")
		write(t, newer.Dir, "large", prose("two"))
		newer.Run("sync", ".")
		if got := runJSON[report](t, older, "sync ."); got.Conflicts+got.Uploaded > 0 || read(t, older.Dir, "large") != prose("two") {
			t.Errorf("got %+v", got)
		}
	})
}

func TestAnUpgradeSendsNothingAgain(t *testing.T) {
	eachRelease(t, func(t *testing.T, released version) {
		u, content := released.user(t), threeBlocks(1)+threeBlocks(2)
		write(t, u.Dir, "large", content)
		u.Run("sync", ".", "--drive", "kept")
		u.Binary = today(t).binary
		testkit.Equal(t, "reading all again", runJSON[report](t, u, "sync . --rehash"), report{})
		for i, most := range []int64{17 << 20, 2 << 20} {
			content = content[:5<<20] + "!" + content[5<<20:]
			write(t, u.Dir, "large", content)
			if sent := runJSON[report](t, u, "sync .").BytesSent; sent > most {
				t.Errorf("insertion %d sent %d bytes", i+1, sent)
			}
		}
	})
}

func TestAReleaseIsRefusedAnEncryptedDriveAndCannotServeOne(t *testing.T) {
	eachRelease(t, func(t *testing.T, released version) {
		refused := func(u *testkit.User, hint string, args ...string) {
			t.Helper()
			write(t, u.Dir, "secret", "plain text")
			if got := u.Try(args...); got.Code == 0 || !strings.Contains(got.Stderr, hint) {
				t.Errorf("got %+v", got)
			}
		}
		requireNoPack := func(host *testkit.User) {
			t.Helper()
			testkit.Equal(t, "packs", len(testkit.Must(filepath.Glob(filepath.Join(host.Home, "objects", "*", "packs", "*")))), 0)
		}
		const passphrase = "TIDEMARK_PASSPHRASE=five words picked by dice"
		host := today(t).user(t)
		_, env := host.Serve()
		newer, older := today(t).user(t, append(env, passphrase)...), released.user(t, env...)
		newer.Run("sync", ".", "--drive", "secret", "--encrypt")
		refused(older, "the drive is encrypted", "sync", ".", "--drive", "secret")
		older.Dir = newer.Dir // Only the marker names the drive.
		refused(older, "an encrypted folder: upgrade tidemark", "sync", ".")
		requireNoPack(host)

		host = released.user(t)
		_, env = host.Serve()
		refused(today(t).user(t, append(env, passphrase)...), "upgrade Tidemark there", "sync", ".", "--encrypt")
		requireNoPack(host)
	})
}
