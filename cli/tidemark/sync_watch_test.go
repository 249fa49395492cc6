//go:build linux || darwin

package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"tidemark/cli/syncer"
	"tidemark/internal/testkit"
)

func TestAFirstSyncSaysThatItMadeADrive(t *testing.T) {
	u := newSyncUser(t)
	u.says(0, "a sync would create it", "sync", "notes", "--drive", "ntoes", "--dry-run")
	u.says(0, "created a new drive, ntoes\ndrive ntoes: empty", "sync", "notes", "--drive", "ntoes")
	testkit.Equal(t, "joining it", u.Run("sync", "copy", "--drive", "ntoes"), "drive ntoes: up to date\n")
}

func TestAWatchKeepsGoingAndLeavesItsOutputAtHome(t *testing.T) {
	u := newSyncUser(t)
	for i := range 30 {
		u.write(fmt.Sprint("notes/modules/", i), fmt.Sprint(i))
	}
	log := testkit.Must(os.Create(u.path("notes/nohup.out")))
	watch := u.Command("sync", "notes", "--watch")
	watch.Stdout, watch.Stderr = log, log
	testkit.Check(t, errors.Join(watch.Start(), log.Close()))
	defer func() { testkit.Check(t, errors.Join(watch.Process.Signal(syscall.SIGTERM), watch.Wait())) }()
	await := func(text string, times int) string {
		t.Helper()
		for deadline := time.Now().Add(time.Minute); ; time.Sleep(10 * time.Millisecond) {
			if out := string(testkit.Must(os.ReadFile(log.Name()))); strings.Count(out, text) >= times {
				return out
			} else if time.Now().After(deadline) {
				t.Fatalf("no %q in:\n%s", text, out)
			}
		}
	}
	await("30 uploaded", 1)
	testkit.Check(t, os.Rename(u.path("notes/modules"), u.path("modules")))
	await("30 of 30", 1)
	u.write("notes/plan", "more")
	testkit.Equal(t, "warnings", strings.Count(await(": 1 uploaded", 1), "30 of 30"), 1)
	u.says(3, "30 of 30", "status", "notes")

	u.says(0, "31 downloaded", "sync", "copy", "--drive", "notes")
	u.holds("copy/plan", "more")

	u.says(0, "30 deleted from the drive", "sync", "notes", "--force")
	await("up to date", 1)
}

func TestAWatchSaysEachThingOnce(t *testing.T) {
	failure, open := []syncer.Problem{{Path: "f", Reason: "waiting"}}, syncer.Report{Uploaded: 1, StillOpen: 1}
	var out bytes.Buffer
	printer := newWatchPrinter(&env{stdout: &out, stderr: &out}, syncOptions{}, nil)
	for i, c := range []struct {
		report syncer.Report
		prints bool
	}{
		{syncer.Report{}, true}, {syncer.Report{}, false},
		{syncer.Report{Failures: failure}, true}, {syncer.Report{Failures: failure}, false},
		{syncer.Report{Skipped: failure}, true}, {syncer.Report{}, false}, {syncer.Report{Skipped: failure}, false},
		{open, true}, {syncer.Report{}, false}, {open, false}, {syncer.Report{Uploaded: 2, StillOpen: 1}, true},
	} {
		out.Reset()
		printer.synced(&c.report)
		testkit.Equal(t, fmt.Sprint("sync ", i), out.Len() > 0, c.prints)
	}
}

func TestAnErrorIsEndedOnce(t *testing.T) {
	for text, want := range map[string]string{"it is gone": "it is gone.", "it is gone.": "it is gone.", "is it running?": "is it running?"} {
		testkit.Equal(t, text, asSentence(errors.New(text)), want)
	}
}
