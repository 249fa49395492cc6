package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"sync"

	"tidemark/cli/internal/service"
	"tidemark/cli/internal/syncall"
	"tidemark/cli/internal/synced"
	"tidemark/cli/syncer"
	"tidemark/internal/human"
)

const noFoldersYet = "no folder is synced on this machine yet; `tidemark sync DIR` adds one"

// trouble is an error that ended the work on one folder of several.
type trouble struct {
	Error string `json:"error,omitempty"`
	// Stopped says that a safety check was the cause.
	Stopped bool `json:"stopped,omitempty"`
}

func troubleOf(err error) trouble {
	if err == nil {
		return trouble{}
	}
	return trouble{Error: err.Error(), Stopped: errors.Is(err, syncer.ErrUnsafe)}
}

func (t trouble) exitCode() exitStatus {
	switch {
	case t.Stopped:
		return exitSafety
	case t.Error != "":
		return exitFailed
	default:
		return 0
	}
}

// asError is nil for the code of success.
func (s exitStatus) asError() error {
	if s == 0 {
		return nil
	}
	return s
}

type folderResult struct {
	Dir   string `json:"dir"`
	Drive string `json:"drive"`
	OK    bool   `json:"ok"`
	trouble
	Sync *syncer.Report `json:"sync,omitempty"`
}

type syncAllResult struct {
	OK      bool           `json:"ok"`
	Folders []folderResult `json:"folders"`
}

func runSyncAll(ctx context.Context, e *env, opts syncOptions) error {
	if opts.environment != "" {
		variables, err := service.LoadEnvironment(opts.environment)
		if err == nil {
			err = variables.Apply()
		}
		if err != nil {
			return err
		}
	}
	if opts.watch {
		return runService(ctx, e, opts)
	}
	ctx, err := e.limitBandwidth(ctx, opts.bwlimit)
	if err != nil {
		return err
	}
	config, folders, err := e.openAll(ctx)
	if err != nil {
		return err
	}
	if len(folders) > 0 {
		e.lengthenOnServer(ctx, e.syncClient)
	}
	var printing sync.Mutex
	results := syncall.Each(folders, func(f synced.Folder) folderResult {
		report, err := syncall.Sync(ctx, config, f, opts.Options)
		printing.Lock()
		defer printing.Unlock()
		if !errors.Is(err, context.Canceled) {
			e.about(f).printSync(report, err)
		}
		ok := err == nil && len(report.Failures) == 0
		return folderResult{Dir: f.Name(), Drive: cmp.Or(report.Drive, f.Drive), OK: ok, trouble: troubleOf(err), Sync: report}
	})
	return cmp.Or(ctx.Err(), e.finishSyncAll(results))
}

func (e *env) finishSyncAll(results []folderResult) error {
	code, failed := exitStatus(0), 0
	for _, result := range results {
		if !result.OK {
			code, failed = max(code, exitFailed, result.exitCode()), failed+1
		}
	}
	if failed > 0 {
		e.notef("tidemark: %d of %s did not sync completely", failed, human.Count(len(results), "folder"))
	}
	if e.asJSON {
		if err := e.printJSON(syncAllResult{OK: failed == 0, Folders: results}); err != nil {
			return err
		}
	}
	return code.asError()
}

// printSync tells of one sync among several. Under --json that is only its problems.
func (e *env) printSync(report *syncer.Report, err error) {
	e.warnOfProblems(report)
	if !e.asJSON && (err == nil || report.Changes()+len(report.Failures) > 0) {
		e.printPlanned(report)
		e.printSummary(report)
	}
	if err != nil {
		e.notef("not synced: %s", human.EscapeLines(err.Error()))
	}
}

// openAll lists the synced folders, and if there are any connects to their drives.
func (e *env) openAll(ctx context.Context) (config syncer.Config, folders []synced.Folder, err error) {
	stateDir, err := e.stateDir()
	if err != nil {
		return config, nil, err
	}
	if folders, err = synced.List(ctx, stateDir); err != nil {
		return config, nil, err
	} else if len(folders) == 0 {
		e.notef(noFoldersYet)
		return config, nil, nil
	}
	paceCollector(commandHeap)
	config, err = e.connectedConfig(ctx, "/", nil)
	return config, folders, err
}

// about returns an env that is only for printing, and begins each line of text with a folder's name.
func (e *env) about(f synced.Folder) *env {
	prefix := human.Escape(f.Name()) + ": "
	about := &env{stdout: e.stdout, stderr: prefixWriter{prefix, e.stderr}, asJSON: e.asJSON}
	if !e.asJSON {
		about.stdout = prefixWriter{prefix, e.stdout}
	}
	return about
}

// prefixWriter must be given whole lines.
type prefixWriter struct {
	prefix string
	to     io.Writer
}

func (w prefixWriter) Write(text []byte) (int, error) {
	var prefixed []byte
	for line := range bytes.Lines(text) {
		prefixed = append(append(prefixed, w.prefix...), line...)
	}
	if _, err := w.to.Write(prefixed); err != nil {
		return 0, err
	}
	return len(text), nil
}
