//go:build linux

package main

import (
	"bytes"
	"encoding/json"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"

	"tidemark/internal/testkit"
)

// onTerminal runs a command, types a line at each prompt for a secret, and returns the screen and the exit code.
func onTerminal(t *testing.T, u *testkit.User, command string, lines ...string) (screen string, code int) {
	t.Helper()
	cmd := u.Command(strings.Fields(command)...)
	terminal := testkit.Must(pty.Start(cmd))
	defer func() { _ = terminal.Close() }()
	echoes := func() bool {
		return testkit.Must(unix.IoctlGetTermios(int(terminal.Fd()), unix.TCGETS)).Lflag&unix.ECHO != 0
	}
	var shown []byte
	for chunk := make([]byte, 4096); ; {
		n, err := terminal.Read(chunk)
		if err != nil {
			break
		}
		shown = append(shown, chunk[:n]...)
		if len(lines) > 0 && regexp.MustCompile(`(drive \w+|again): $`).Match(shown) {
			for echoes() {
				time.Sleep(time.Millisecond)
			}
			testkit.Must(terminal.WriteString(lines[0]))
			lines = lines[1:]
		}
	}
	_ = cmd.Wait()
	if !echoes() || bytes.Contains(shown, []byte("dice")) {
		t.Errorf("%s has shown a passphrase, or left the terminal silent:\n%s", command, shown)
	}
	return string(shown), cmd.ProcessState.ExitCode()
}

func TestPassphrasesOnATerminal(t *testing.T) {
	_, env := testkit.NewUser(t).Serve()
	a, b := testkit.NewUser(t, env...), testkit.NewUser(t, env...)
	want := func(u *testkit.User, command string, code int, text string, lines ...string) string {
		t.Helper()
		screen, got := onTerminal(t, u, command, lines...)
		if got != code || !strings.Contains(screen, text) {
			t.Fatalf("%s: exit code %d, want %d and %q:\n%s", command, got, code, text, screen)
		}
		return screen
	}
	const create = "sync . --drive notes --encrypt"
	want(a, create, 2, "differ", "dice one\n", "dice two\n")
	want(a, create, 2, "needs a passphrase", "\n")
	want(a, create, 1, "interrupted", "\x03")
	screen := want(a, create, 0, "created a new encrypted drive, notes", "words picked by dice\n", "words picked by dice\n")
	recoveryKey := regexp.MustCompile(`TIDEMARK(-\w{4}){8}`).FindString(screen)
	want(a, "passphrase .", 0, "has a new passphrase", "other words by dice\n", "other words by dice\n")
	want(b, "sync . --drive notes", 3, "wrong passphrase", "words picked by dice\n")
	want(b, "sync . --drive notes", 0, "encrypted drive notes: up to date", recoveryKey+"\n")
}

func TestPassphrasesInAScript(t *testing.T) {
	_, env := testkit.NewUser(t).Serve()
	recoveryKey := func(output string) string {
		var result passphraseResult
		testkit.Check(t, json.Unmarshal([]byte(output), &result))
		return result.RecoveryKey
	}
	join := func(typed string) int {
		return testkit.NewUser(t, append(env, "TIDEMARK_PASSPHRASE="+typed)...).Try("sync", ".", "--drive", "notes").Code
	}
	a := testkit.NewUser(t, append(env, "TIDEMARK_PASSPHRASE=first\r\n")...)
	oldKey := recoveryKey(a.Run("sync", ".", "--drive", "notes", "--encrypt", "--json"))
	testkit.Equal(t, "joining", []int{join("first"), join(oldKey), join("")}, []int{0, 0, 2})
	testkit.Equal(t, "no new passphrase", a.Try("passphrase", ".").Code, 2)
	a.Env = append(a.Env, "TIDEMARK_NEW_PASSPHRASE=second")
	a.Run("passphrase", ".")
	newKey := recoveryKey(a.Run("passphrase", ".", "--recovery-key", "--json"))
	testkit.Equal(t, "joining now", []int{join("first"), join("second"), join(oldKey), join(newKey)}, []int{3, 0, 3, 0})
	a.Run("sync", ".") // Its variable still has the old passphrase.
}
