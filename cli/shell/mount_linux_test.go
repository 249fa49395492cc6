package shell_test

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"

	"tidemark/internal/testkit"
)

// ownMounts keeps later mounts from all but what this goroutine starts.
func ownMounts(t *testing.T) {
	t.Helper()
	runtime.LockOSThread() // for good, so that the namespace ends with the test
	if err := unix.Unshare(unix.CLONE_NEWNS); err != nil {
		t.Skipf("this user may not mount: %v", err)
	}
	testkit.Check(t, unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""))
}

// mountDead mounts a FUSE file system that takes every request and answers none, as
// sshfs does without its network. Only what this goroutine starts can see it.
func mountDead(t *testing.T, dir string) {
	t.Helper()
	ownMounts(t)
	fd, err := unix.Open("/dev/fuse", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err == nil {
		err = unix.Mount("dead", dir, "fuse.dead", 0, fmt.Sprintf("fd=%d,rootmode=40000,user_id=%d,group_id=%d", fd, os.Getuid(), os.Getgid()))
	}
	if err != nil {
		t.Skipf("there is no FUSE here: %v", err)
	}
	device := os.NewFile(uintptr(fd), "/dev/fuse")
	t.Cleanup(func() {
		testkit.Check(t, device.Close())
		testkit.Check(t, unix.Unmount(dir, unix.MNT_DETACH))
	})
	request := make([]byte, 1<<20)
	testkit.Must(device.Read(request))
	// The answer to the greeting: its length, no error, the request's id, and version 7.12.
	greeting := make([]byte, 40)
	binary.NativeEndian.PutUint32(greeting, 40)
	copy(greeting[8:16], request[8:16])
	binary.NativeEndian.PutUint32(greeting[16:], 7)
	binary.NativeEndian.PutUint32(greeting[20:], 12)
	testkit.Must(device.Write(greeting))
	go func() {
		for {
			if _, err := device.Read(request); err != nil {
				return
			}
		}
	}()
}

func TestAReadOnlyDataFolderIsNamed(t *testing.T) {
	eachShell(t, func(r *rig) {
		r.script("LOAD\nbd ls")
		ownMounts(r.t)
		testkit.Check(r.t, unix.Mount(r.Home, r.Home, "", unix.MS_BIND, ""))
		r.t.Cleanup(func() { testkit.Check(r.t, unix.Unmount(r.Home, unix.MNT_DETACH)) })
		testkit.Check(r.t, unix.Mount("", r.Home, "", unix.MS_REMOUNT|unix.MS_BIND|unix.MS_RDONLY, ""))
		got := r.script("LOAD\ncd $R/d; bd; say STATUS")
		r.want(got, "1")
		r.wantIn(got.stderr, "no cd is recorded", r.Home, "read-only file system")
	})
}

func TestWhatDoesNotAnswerCouldBeExcluded(t *testing.T) {
	t.Parallel()
	r := newRig(t, "bash", "TIDEMARK_EXCLUDE=secret")
	r.mkdir("net/secret")
	r.link("net/short", "secret")
	r.script("LOAD\ncd $R/net/short; cd $R/b")
	mountDead(t, filepath.Join(r.Dir, "net"))
	r.Run("bd", "to", "b")
	r.wantText("events", r.stored(r.db()), "R R/b")
}

func TestADeadMountHangsNothing(t *testing.T) {
	t.Parallel()
	r := newRig(t, "bash", "TIDEMARK_SESSION=one")
	r.mkdir("net work/zebra", "zebras")
	testkit.Check(t, os.Symlink("net work", filepath.Join(r.Dir, "link")))
	r.script("LOAD\ncd $R/zebras; cd $R/link/zebra; cd \"$R/net work/zebra\"; cd $R/b")
	mountDead(t, filepath.Join(r.Dir, "net work"))
	got := r.script(`cd $R/b; LOAD
		bd ls 3; bd; here; bd c; bd to zebra; here; bd to link; say STATUS
		bd forget $R/link; say STATUS`)
	r.want(got, "R/zebras R/zebras 1 0")
	r.wantIn(got.stdout, "3  R/zebras\n2  R/link/zebra  (no answer)\n1  R/net work/zebra  (no answer)\n")
	r.wantIn(got.stderr, "passed over R/net work/zebra, which does not answer", `"R/link/zebra" does not answer`,
		"R/net work/zebra does not answer, so it is kept")
}
