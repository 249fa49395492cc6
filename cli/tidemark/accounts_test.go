//go:build unix

package main

import (
	"bytes"
	"errors"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"tidemark/internal/testkit"
)

// Ids that need no account.
const (
	rootID  = 0
	aliceID = 61001
	bobID   = 61002
)

// household is alice's home folder, which others use with HOME unchanged, as after `sudo -E`.
type household struct {
	t *testing.T
	// top is root's, and holds the command and home.
	top, home, data string
	env             []string
}

func newHousehold(t *testing.T, env ...string) *household {
	t.Helper()
	if os.Geteuid() != rootID {
		t.Skip("only root can run commands as other users")
	}
	t.Parallel()
	top := testkit.Must(filepath.EvalSymlinks(t.TempDir()))
	h := &household{t: t, top: top, home: filepath.Join(top, "alice's home")}
	h.data = filepath.Join(h.home, ".local/share/tidemark")
	testkit.Check(t, errors.Join(os.Chmod(filepath.Dir(top), 0o755), os.Chmod(top, 0o755), os.Mkdir(h.home, 0o755)))
	if err := errors.Join(os.Chown(h.home, aliceID, aliceID), h.command(aliceID, "true").Run()); err != nil {
		t.Skipf("this root cannot act as another user in the temporary folder: %v", err)
	}
	// The checkout may be out of other users' reach.
	testkit.Check(t, exec.Command("install", "-m", "755", testkit.Binary(t), top).Run())
	broken := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNotImplemented) }))
	t.Cleanup(broken.Close)
	h.env = append([]string{
		"BROKEN_SERVER=" + broken.URL,
		"PATH=" + top + ":" + os.Getenv("PATH"), "HOME=" + h.home, "TZ=UTC", "TIDEMARK_AUTO_CLEANUP=off", "AWS_EC2_METADATA_DISABLED=true",
	}, env...)
	return h
}

// command returns a script that stops at its first failure.
func (h *household) command(id uint32, script string) *exec.Cmd {
	cmd := exec.CommandContext(h.t.Context(), "sh", "-ec", script)
	cmd.Dir, cmd.Env = h.home, slices.Clone(h.env)
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: id, Gid: id}}
	return cmd
}

func (h *household) try(id uint32, script string) testkit.Output {
	h.t.Helper()
	var stdout, stderr bytes.Buffer
	cmd := h.command(id, script)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); cmd.ProcessState == nil {
		h.t.Fatal(err)
	}
	return testkit.Output{Stdout: stdout.String(), Stderr: stderr.String(), Code: cmd.ProcessState.ExitCode()}
}

// run requires success without a warning, and each of the wanted texts on stdout.
func (h *household) run(id uint32, script string, want ...string) string {
	h.t.Helper()
	out := h.try(id, script)
	if out.Code != 0 || strings.Contains(out.Stderr, "warning") || !containsAll(out.Stdout, want) {
		h.t.Errorf("as %d: %s\ngot %+v, want %q", id, script, out, want)
	}
	return out.Stdout
}

// fail requires exit code 1, and each of the wanted texts on stderr.
func (h *household) fail(id uint32, script string, want ...string) string {
	h.t.Helper()
	out := h.try(id, script)
	if out.Code != exitFailed || !containsAll(out.Stderr, want) {
		h.t.Errorf("as %d: %s\ngot %+v, want exit 1 and %q", id, script, out, want)
	}
	return out.Stderr
}

func containsAll(text string, parts []string) bool {
	return !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(text, part) })
}

// requireOwner checks all that is in dir, and that the state among it is private and usable.
func (h *household) requireOwner(dir string, id uint32) {
	h.t.Helper()
	testkit.Check(h.t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		if st, _ := info.Sys().(*syscall.Stat_t); st.Uid != id || st.Gid != id {
			h.t.Errorf("%s belongs to %d:%d, want %d", path, st.Uid, st.Gid, id)
		}
		want := map[bool]fs.FileMode{false: 0o600, true: 0o700}[info.IsDir()]
		if strings.HasPrefix(path, h.data) && info.Mode().Perm() != want {
			h.t.Errorf("%s has mode %v, want %v", path, info.Mode(), want)
		}
		return nil
	}))
}
