//go:build unix

package workload

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"tidemark/internal/testkit"
)

// nobody is the uid and gid of the devices that are not root.
const nobody = 65534

// device is a user with a synced folder and a watcher on it.
type device struct {
	w    *world
	name string
	// dir is the synced folder. trash, outside it, has what the user has removed.
	dir, trash string
	bin        string
	env        []string
	// credential is nil to run as the test does.
	credential *syscall.Credential
	network    *network
	// programs has those that are running, by their command line.
	programs map[string]*program
	// watcherDone is closed when the watcher has ended.
	watcherDone chan struct{}
}

func newDevice(w *world, name, bin, serverURL string, serverEnv []string, unprivileged bool) *device {
	home := sharedTempDir(w.t)
	d := &device{
		w: w, name: name, dir: filepath.Join(home, "folder"), trash: filepath.Join(home, "trash"), bin: bin,
		network: newNetwork(w.t, serverURL), programs: map[string]*program{}, watcherDone: make(chan struct{}),
	}
	d.env = slices.Concat(serverEnv, gitEnv, []string{
		"PATH=" + os.Getenv("PATH"), "HOME=" + home, "TZ=UTC", "LC_ALL=C", "TRASH=" + d.trash,
		"TIDEMARK_HOME=" + filepath.Join(home, "tidemark"), "TIDEMARK_URL=" + d.network.url, "TIDEMARK_AUTO_CLEANUP=off",
		"AWS_ACCESS_KEY_ID=dummy", "AWS_SECRET_ACCESS_KEY=dummy", "AWS_EC2_METADATA_DISABLED=true",
	})
	testkit.Check(w.t, os.Mkdir(d.dir, 0o755))
	testkit.Check(w.t, os.Mkdir(d.trash, 0o755))
	if unprivileged && os.Geteuid() == 0 {
		w.logf("%s is not root", name)
		d.credential = &syscall.Credential{Uid: nobody, Gid: nobody}
		for _, dir := range []string{home, d.dir, d.trash} {
			testkit.Check(w.t, os.Chown(dir, nobody, nobody))
		}
	}
	if output, code := d.tidemark("sync", ".", "--drive", "shared"); code != 0 {
		w.t.Fatalf("%s's first sync: exit %d\n%s", name, code, output)
	}
	d.watch()
	return d
}

// command returns a command of the device's user, in the synced folder.
func (d *device) command(ctx context.Context, name string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.Dir, cmd.Env = d.dir, slices.Clone(d.env)
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: d.credential}
	cmd.WaitDelay = time.Second
	return cmd
}

// run returns all that a command printed, and its exit code.
func (d *device) run(name string, args ...string) (string, int) {
	ctx, cancel := context.WithTimeout(d.w.t.Context(), patience)
	defer cancel()
	cmd := d.command(ctx, name, args...)
	output, err := cmd.CombinedOutput()
	if cmd.ProcessState == nil || ctx.Err() != nil {
		d.w.t.Fatalf("%s: %s %q did not run to its end: %v\n%s", d.name, name, args, err, output)
	}
	return strings.TrimSpace(string(output)), cmd.ProcessState.ExitCode()
}

func (d *device) tidemark(args ...string) (string, int) {
	return d.run(filepath.Join(d.bin, "tidemark"), args...)
}

// try runs a shell script as a step, and reports whether it succeeded.
func (d *device) try(format string, args ...any) bool {
	script := fmt.Sprintf(format, args...)
	output, code := d.run("sh", "-ec", script)
	if code == 0 {
		d.w.logf("%s$ %s", d.name, script)
	} else {
		d.w.logf("%s$ %s -> exit %d: %.300q", d.name, script, code, output)
	}
	return code == 0
}

// must is try for a script that nothing can stand in the way of.
func (d *device) must(format string, args ...any) {
	d.w.t.Helper()
	if !d.try(format, args...) {
		d.w.t.Fatal(d.w.steps[len(d.w.steps)-1])
	}
}

// discard removes a path in one step, to the trash, where the judge sees what the user gave up.
func (d *device) discard(path string) bool {
	return d.try(`mv %s "$TRASH/%s"`, path, d.w.token("trash"))
}

// watch runs a watcher until the test ends. Its output shows if the test fails.
func (d *device) watch() {
	t := d.w.t
	var output strings.Builder
	cmd := d.command(t.Context(), filepath.Join(d.bin, "tidemark"), "sync", ".", "--watch")
	cmd.Stdout, cmd.Stderr = &output, &output
	testkit.Check(t, cmd.Start())
	go func() {
		_ = cmd.Wait() // Any end before the test's is a failure, whatever the code.
		close(d.watcherDone)
	}()
	t.Cleanup(func() {
		<-d.watcherDone
		if t.Failed() {
			t.Logf("%s's watcher (%v) said:\n%s", d.name, cmd.ProcessState, &output)
		}
	})
}

func (d *device) setOnline(online bool) {
	if d.network.online() != online {
		d.w.logf("%s online: %t", d.name, online)
		d.network.setOnline(online)
	}
}
