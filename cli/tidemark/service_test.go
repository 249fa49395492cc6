//go:build linux

package main

import (
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"tidemark/internal/testkit"
)

// systemctlStandIn notes its calls and what they would bring about. It fails the verb that the file "fail" names.
const systemctlStandIn = `#!/bin/sh
here=${0%/*}
echo "$*" >> "$here/calls"
read -r failing < "$here/fail"
[ "$2" = "$failing" ] && { echo "Failed to $2" >&2; exit 1; }
case $2 in
enable) echo 1 > "$here/enabled" ;;
restart) echo 1 > "$here/active" ;;
disable) : > "$here/enabled"; : > "$here/active" ;;
is-enabled) [ -s "$here/enabled" ] ;;
is-active) [ -s "$here/active" ] ;;
esac
`

// newServiceUser has a home and a program at awkward paths, and only the stand-in on the PATH.
func newServiceUser(t *testing.T) (u syncUser, unit string) {
	t.Helper()
	u = newSyncUser(t)
	const awkward = "a b %h $HOME ${X} é"
	u.write("bin/systemctl", systemctlStandIn)
	u.write("bin/fail", "nothing\n")
	u.Home = u.path(awkward + `/"it's" \n`)
	link := u.path(awkward + "/tidemark")
	testkit.Check(t, errors.Join(os.Chmod(u.path("bin/systemctl"), 0o700), os.MkdirAll(u.Home, 0o700), os.Symlink(u.Binary, link)))
	u.Binary, u.Env = link, append(u.Env, "PATH="+u.path("bin"), "HOME="+u.path(awkward), "TIDEMARK_HOME="+u.Home)
	return u, u.path(awkward + "/.config/systemd/user/tidemark-sync.service")
}

// commandOfUnit has systemd check a unit, and returns the command line as systemd has read it.
func commandOfUnit(t *testing.T, unit string) *exec.Cmd {
	t.Helper()
	verify := func(level string) string {
		cmd := exec.CommandContext(t.Context(), testkit.Tool(t, "systemd-analyze"), "--user", "--man=no", "verify", unit)
		cmd.Env = []string{"HOME=" + t.TempDir(), "XDG_RUNTIME_DIR=" + t.TempDir(), "SYSTEMD_LOG_LEVEL=" + level}
		output, err := cmd.CombinedOutput()
		if err != nil {
			t.Fatalf("%v: %s", err, output)
		}
		return string(output)
	}
	if warnings := verify("warning"); strings.Contains(warnings, filepath.Base(unit)) {
		t.Errorf("systemd warns: %s", warnings)
	}
	_, dump, _ := strings.Cut(verify("debug"), "-> Unit "+filepath.Base(unit))
	_, line, _ := strings.Cut(dump, "Command Line: ")
	line, _, _ = strings.Cut(line, "\n")
	// The line is quoted for a shell. Only when it starts the service does systemd turn $$ into $.
	cmd := exec.CommandContext(t.Context(), "sh", "-c", "exec "+strings.ReplaceAll(line, `\$\$`, `\$`))
	cmd.Dir, cmd.Env = t.TempDir(), []string{"HOME=" + t.TempDir(), "TIDEMARK_DB_URL=file:/the/managers/own", "AWS_EC2_METADATA_DISABLED=true"}
	return cmd
}

func TestTheInstalledUnitSyncs(t *testing.T) {
	t.Parallel()
	u, unit := newServiceUser(t)
	_, login := testkit.NewUser(t).Serve()
	u.Env = append(u.Env, login...)
	u.Run("sync", "notes")
	u.Run("sync", "copy", "--drive", "notes")
	u.says(1, "not installed", "service", "status")

	u.Env = append(u.Env, "TIDEMARK_PASSPHRASE=never stored", "AWS_SECRET_ACCESS_KEY=never stored")
	u.says(0, "TIDEMARK_TOKEN", "service", "install")
	if calls := string(testkit.Must(os.ReadFile(u.path("bin/calls")))); !strings.HasSuffix(calls, "--user enable "+unit+"\n--user daemon-reload\n--user restart tidemark-sync.service\n") {
		t.Errorf("systemctl was called so:\n%s", calls)
	}
	variables := filepath.Join(u.Home, environmentName)
	testkit.Equal(t, "mode of the variables", testkit.Must(os.Stat(variables)).Mode(), 0o600)
	for path, secret := range map[string]string{unit: strings.TrimPrefix(login[1], "TIDEMARK_TOKEN="), variables: "never stored"} {
		if strings.Contains(string(testkit.Must(os.ReadFile(path))), secret) {
			t.Errorf("%s has a secret", path)
		}
	}
	u.says(1, "not watching", "service", "status")

	running := startInBackground(t, commandOfUnit(t, unit))
	u.write("notes/f", "1")
	running.brings(u.path("copy/f"), "1")
	var status serviceStatus
	testkit.Check(t, json.Unmarshal([]byte(u.Run("service", "status", "--json")), &status))
	if !status.OK || !status.Running || !status.Enabled || len(status.Folders) != 2 || status.Folders[0].LastSuccess == nil {
		t.Errorf("got %+v", status)
	}
	settingsFile := filepath.Join(u.Home, "settings")
	testkit.Check(t, os.WriteFile(settingsFile, []byte("TIDEMARK_BWLIMIT=fast\n"), 0o600))
	u.says(1, `TIDEMARK_BWLIMIT: "fast" is not a rate`, "service", "status")
	running.stop()
	testkit.Check(t, os.Remove(settingsFile))

	testkit.Check(t, os.Rename(u.Binary, u.path("tidemark")))
	u.Binary = u.path("tidemark")
	u.says(1, "is gone; run `tidemark service install` again", "service", "status")
	u.says(0, `"`+u.Binary+`"`, "service", "install", "--json")

	u.says(0, "removed", "service", "uninstall")
	for _, path := range []string{unit, variables} {
		u.lacks(testkit.Must(filepath.Rel(u.Dir, path)))
	}
	u.holds("bin/active", "")
	u.says(0, "not installed", "service", "uninstall")
}

func TestAServiceThatCannotBeInstalledSaysWhy(t *testing.T) {
	t.Parallel()
	u, unit := newServiceUser(t)
	unit = testkit.Must(filepath.Rel(u.Dir, unit))
	u.write("bin/fail", "show\n")
	u.says(1, "have your desktop or init system start", "service", "install")
	u.move("bin", "no bin")
	u.says(1, "have your desktop or init system start", "service", "install")
	u.move("no bin", "bin")
	u.lacks(unit)
	testkit.Equal(t, "files in the home", len(testkit.Must(os.ReadDir(u.Home))), 0)

	u.write("bin/fail", "restart\n")
	u.says(1, "has not started", "service", "install")
	u.says(1, "is not running", "service", "status")
	u.write("bin/fail", "disable\n")
	u.says(1, "still installed", "service", "uninstall")
	u.write("bin/fail", "show\n")
	u.says(0, "removed", "service", "uninstall")

	u.write("bin/fail", "nothing\n")
	u.write(unit, "[Service]\nExecStart=/bin/true\n")
	u.says(1, "left alone", "service", "install")
	u.says(1, "left alone", "service", "uninstall")
	testkit.Check(t, os.Remove(u.path(unit)))

	u.Env = append(u.Env, "TIDEMARK_URL=http://127.0.0.1:1")
	u.says(2, "no token", "service", "install")
	testkit.Check(t, os.Rename(u.Binary, u.path("it's")))
	u.Binary = u.path("it's")
	u.says(1, "put tidemark in another folder", "service", "install")
	u.lacks(unit)
}
