package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"

	"tidemark/internal/fsutil"
	"tidemark/internal/settings"
	"tidemark/shared/cleanup"
	"tidemark/shared/client"
	"tidemark/wiring/backend"
)

// TIDEMARK_KEEP belongs to one process, but a cleanup acts for all. Where two
// processes may disagree about a period, the code here picks the longer.

func periodsPath(config backend.Config) string { return filepath.Join(config.DataDir, "periods") }

func rememberedPeriods(config backend.Config) (cleanup.Keep, error) {
	text, err := os.ReadFile(periodsPath(config))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	keep, err := cleanup.ParseKeep(string(text))
	if err != nil {
		return nil, fmt.Errorf("%s is damaged; delete it: %w", periodsPath(config), err)
	}
	return keep, nil
}

// rememberPeriods notes this process's periods for the background cleanups of
// commands that lack them, such as those that cron starts.
func (e *env) rememberPeriods(config backend.Config) {
	set, err := cleanup.ParseKeep(config.Getenv(settings.Keep))
	if err != nil || len(set) == 0 {
		return
	}
	known, err := rememberedPeriods(config)
	if err == nil {
		before := known.String()
		if maps.Copy(known, set); known.String() != before {
			err = fsutil.WriteFile(periodsPath(config), []byte(known.String()+"\n"))
		}
	}
	if err != nil {
		e.warnf("note the retention periods: %v", err)
	}
}

// protectLongerPeriods adds to the flags' periods those that are longer than the
// engine's own: this machine's when a server cleans, and the remembered ones when
// no one asked for the cleanup.
func protectLongerPeriods(ctx context.Context, e *env, c *client.Client, flags cleanup.Keep, unattended bool) error {
	config, err := e.backendConfig()
	if err != nil {
		return err
	}
	var wanted cleanup.Keep
	if unattended {
		wanted, err = rememberedPeriods(config)
	} else if e.opened == nil {
		if wanted, err = cleanup.ParseKeep(config.Getenv(settings.Keep)); err != nil {
			err = fmt.Errorf("%s: %w", settings.Keep, err)
		}
	}
	if err != nil || len(wanted) == 0 {
		return err
	}
	jobs, err := c.CleanupJobs(ctx)
	if err != nil {
		return err
	}
	standing := cleanup.Keep{}
	for _, job := range jobs {
		maps.Copy(standing, job.Keep)
	}
	for name, period := range wanted {
		own, known := standing[name]
		switch _, flagged := flags[name]; {
		case flagged, unattended && !known:
		case period >= own:
			flags[name] = period // the server refuses a name that it does not know
		case !unattended:
			e.warnf("the server keeps %s for %s, so %s here does not shorten that; --keep %[1]s=%[4]s does", name, own, settings.Keep, period)
		}
	}
	return nil
}
