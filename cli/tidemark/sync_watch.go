package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"tidemark/cli/internal/syncall"
	"tidemark/cli/internal/synced"
	"tidemark/cli/syncer"
)

func runWatch(ctx context.Context, e *env, folder *syncer.Folder, place synced.Folder, opts syncOptions, bar *progressBar) error {
	paceCollector(watchHeap)
	err := folder.Watch(ctx, opts.Options, syncall.Noting(place, newWatchPrinter(e, opts, bar).watcher()))
	if errors.Is(err, synced.ErrBusy) && place.Served() {
		return fmt.Errorf("%s is %w: `tidemark sync --all --watch` is watching it, as `tidemark service status` shows", place.Dir, synced.ErrBusy)
	} else if err != nil {
		opts.note(place, nil, err)
	}
	return syncError(err)
}

// watchPrinter reports what a watch does. It says each thing once, however many syncs find it again.
type watchPrinter struct {
	*env
	opts syncOptions
	bar  *progressBar

	// last is the report of the sync before, if there was one.
	last *syncer.Report
	// skipped has all that has been said to be skipped. A sync finds only those in the folders that it lists.
	skipped []syncer.Problem
	// stop is the trouble that is keeping the watch from its work, if any.
	stop string
	// echoes says that the last line was of nothing but files that are still being written.
	echoes bool
}

func newWatchPrinter(e *env, opts syncOptions, bar *progressBar) *watchPrinter {
	return &watchPrinter{env: e, opts: opts, bar: bar}
}

func (p *watchPrinter) watcher() syncer.Watcher {
	return syncer.Watcher{Poll: p.opts.poll, Synced: p.synced, Trouble: p.trouble}
}

func (p *watchPrinter) synced(report *syncer.Report) {
	p.bar.clear()
	first, last := p.last == nil, p.last
	if first {
		last = &syncer.Report{}
	}
	resumed := p.stop != "" || (last.Held != "" && report.Held == "")
	p.last, p.stop = report, ""
	news := *report
	news.Failures, news.Skipped = unseen(report.Failures, last.Failures), unseen(report.Skipped, p.skipped)
	p.skipped = append(p.skipped, news.Skipped...)
	if last.Held != "" {
		news.Held = ""
	}
	problems := len(news.Failures)+len(news.Skipped) > 0 || news.Held != ""
	// One of those files may be a log of this very output, as under tee. A line for each would never end.
	echoes := report.StillOpen > 0 && report.StillOpen == report.Changes()
	if !first && !resumed && !problems && (report.Changes() == 0 || (echoes && p.echoes)) {
		return
	}
	p.echoes = echoes
	p.warnOfProblems(&news)
	if p.opts.asJSON {
		_ = p.encodeJSON(report, "") // One line for each sync.
	} else {
		p.printSummary(report)
	}
}

func unseen(now, before []syncer.Problem) []syncer.Problem {
	seen := make(map[syncer.Problem]bool, len(before))
	for _, problem := range before {
		seen[problem] = true
	}
	return slices.DeleteFunc(slices.Clone(now), func(problem syncer.Problem) bool { return seen[problem] })
}

func (p *watchPrinter) trouble(err error, wait time.Duration) {
	p.bar.clear()
	switch {
	case !errors.Is(err, syncer.ErrUnsafe):
		p.warnf("%v; trying again in %s", err, wait.Round(100*time.Millisecond))
	case err.Error() != p.stop:
		p.stop = err.Error()
		p.warnf("%s The watch goes on once that is done", asSentence(err))
	}
}

// asSentence ends an error's text so that another sentence can follow.
func asSentence(err error) string {
	if text := err.Error(); strings.HasSuffix(text, "?") {
		return text
	}
	return strings.TrimSuffix(err.Error(), ".") + "."
}
