package main

import (
	"context"
	"maps"

	"tidemark/internal/settings"
	"tidemark/shared/cleanup"
	"tidemark/shared/client"
)

// protectLongerPeriods adds to the flags' periods those that are longer than the engine's
// own and may not be stored: this machine's when a server cleans, and otherwise those of
// a periods file, which a dry run does not take in.
func protectLongerPeriods(ctx context.Context, e *env, c *client.Client, flags cleanup.Keep) (err error) {
	var wanted cleanup.Keep
	onServer := e.opened == nil
	if onServer {
		wanted, err = e.keepSetting()
	} else {
		wanted, err = e.pendingPeriodsFile(ctx, e.opened.DB)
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
		case flagged, !onServer && !known:
		case period >= own:
			flags[name] = period // the server refuses a name that it does not know
		case onServer:
			e.warnf("the server keeps %s for %s, so %s here does not shorten that; `tidemark keep %[1]s=%[4]s` does, and so does --keep for one run", name, own, settings.Keep, period)
		}
	}
	return nil
}
