package main

import (
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/term"

	"tidemark/cli/syncer"
	"tidemark/internal/human"
)

// finishSync prints what a sync did, even one that then failed, and returns the command's error.
func (e *env) finishSync(report *syncer.Report, err error, asJSON bool) error {
	if err != nil && report.Changes()+len(report.Failures) == 0 {
		return syncError(err)
	}
	e.warnOfProblems(report)
	if asJSON {
		if err := e.printJSON(report); err != nil {
			return err
		}
	} else {
		e.printPlanned(report)
		e.printSummary(report)
	}
	return syncOutcome(report, err)
}

func syncOutcome(report *syncer.Report, err error) error {
	if err == nil && len(report.Failures) > 0 {
		return exitStatus(exitFailed)
	}
	return syncError(err)
}

func (e *env) warnOfProblems(report *syncer.Report) {
	if report.Merged {
		e.warnf("the drive has lost changes that this folder had seen, as after a restore from a backup; the two are merged and nothing is deleted")
	}
	if report.Joined {
		e.warnf("a drive named %q exists already, and this folder's files and its files are merged; "+
			"for a drive of its own, sync with --reset --drive NAME before you delete any", report.Drive)
	}
	if report.Held != "" {
		e.warnf("%s", report.Held)
	}
	const most = 50
	for _, p := range report.Skipped[:min(len(report.Skipped), most)] {
		e.notef("warning: skipped %s: %s", human.Escape(p.Path), human.Escape(p.Reason))
	}
	for _, p := range report.Failures[:min(len(report.Failures), most)] {
		e.notef("not synced: %s: %s", human.Escape(p.Path), human.Escape(p.Reason))
	}
	if more := len(report.Failures) - most; more > 0 {
		e.notef("not synced: %d more; --json lists them all", more)
	}
	if report.Conflicts > 0 && !report.DryRun {
		e.notef("No edit was lost; `tidemark conflicts %s` lists the conflicts.", human.Escape(report.Dir))
	}
}

func (e *env) printPlanned(report *syncer.Report) {
	for _, p := range report.Planned {
		what := human.Escape(p.Path)
		if p.From != "" {
			what = human.Escape(p.From) + " -> " + what
		}
		if p.Conflict != "" {
			what += " (conflict: " + string(p.Conflict) + ")"
		}
		e.printf("%-20s  %s", strings.ReplaceAll(p.Action, "_", " "), what)
	}
}

func (e *env) printSummary(r *syncer.Report) {
	var parts []string
	add := func(n int, what string, bytes int64) {
		if bytes > 0 {
			what += " (" + human.Bytes(bytes) + ")"
		}
		if n > 0 || bytes > 0 {
			parts = append(parts, fmt.Sprintf("%d %s", n, what))
		}
	}
	add(r.Uploaded, "uploaded", r.BytesSent)
	if r.Downloaded+len(r.Failures) > 0 { // Otherwise any bytes were of a file that the sync only consulted.
		add(r.Downloaded, "downloaded", r.BytesReceived)
	}
	add(r.Moved, "moved", 0)
	add(r.DeletedLocal, "deleted here", 0)
	add(r.DeletedRemote, "deleted from the drive", 0)
	add(r.Updated, "with a new mode or time", 0)
	add(r.Folders, human.Plural(r.Folders, "folder")+" made or removed", 0)
	add(r.Conflicts, human.Plural(r.Conflicts, "conflict"), 0)
	add(len(r.Failures), "failed", 0)
	if r.Held != "" {
		parts = append(parts, "deletes held back")
	}
	summary := strings.Join(parts, ", ")
	kind := "drive"
	if r.Encrypted {
		kind = "encrypted drive"
	}
	if r.Created && r.DryRun {
		e.printf("there is no %s %s yet; a sync would create it", kind, human.Escape(r.Drive))
	} else if r.Created {
		e.printf("created a new %s, %s", kind, human.Escape(r.Drive))
	}
	switch {
	case summary == "" && r.Created:
		summary = "empty"
	case summary == "":
		summary = "up to date"
	case r.DryRun:
		summary = "a sync would have " + summary
	}
	e.printf("%s %s: %s", kind, human.Escape(r.Drive), summary)
}

// progressBar keeps one line of a terminal up to date. A nil one shows nothing.
type progressBar struct {
	out *os.File

	mu           sync.Mutex
	phase        string
	began, drawn time.Time
	shown        bool
}

func newProgressBar(out io.Writer) *progressBar {
	if f, ok := out.(*os.File); ok && term.IsTerminal(int(f.Fd())) && os.Getenv("TERM") != "dumb" {
		return &progressBar{out: f}
	}
	return nil
}

func (b *progressBar) update(p syncer.Progress) {
	b.mu.Lock()
	defer b.mu.Unlock()
	now := time.Now()
	if p.Phase != b.phase {
		b.phase, b.began, b.drawn = p.Phase, now, now
	}
	if now.Sub(b.drawn) < 100*time.Millisecond || p.Total == 0 {
		return
	}
	line := progressLine(p, now.Sub(b.began))
	// A line that wraps could not be overwritten.
	if width, _, err := term.GetSize(int(b.out.Fd())); err == nil && width > 1 {
		line = line[:min(len(line), width-1)]
	}
	b.drawn, b.shown = now, true
	_, _ = fmt.Fprintf(b.out, "\r%s\x1b[K", line)
}

func progressLine(p syncer.Progress, elapsed time.Duration) string {
	const width = 16
	done := max(p.Done, 1)
	filled := int(width * done / p.Total)
	rate := float64(done) / elapsed.Seconds()
	left := time.Duration(min(float64(p.Total-done)/rate, 1e6) * float64(time.Second)).Round(time.Second)
	return fmt.Sprintf("%s [%s%s] %s of %s, %s/s, %s left", p.Phase, strings.Repeat("=", filled), strings.Repeat(" ", width-filled),
		human.Bytes(p.Done), human.Bytes(p.Total), human.Bytes(int64(rate)), left)
}

func (b *progressBar) clear() {
	if b == nil {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.shown {
		_, _ = fmt.Fprint(b.out, "\r\x1b[K")
	}
	b.phase, b.shown = "", false
}
