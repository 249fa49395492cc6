package main

import (
	"context"
	"errors"
	"fmt"

	"tidemark/internal/settings"
	"tidemark/shared/api"
	"tidemark/shared/cleanup"
	"tidemark/shared/client"
	"tidemark/wiring/backend"
)

// TIDEMARK_KEEP belongs to one process, but a cleanup acts for all. The code here
// takes its longer periods to where every cleanup finds them.

func (e *env) keepSetting() (cleanup.Keep, error) {
	s, err := e.settings()
	if err != nil {
		return nil, err
	}
	keep, err := cleanup.ParseKeep(s.Get(settings.Keep))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", settings.Keep, err)
	}
	return keep, nil
}

// storePeriods is for a process that has opened the database. A dry run stores nothing.
// It returns the periods in force, or none if TIDEMARK_KEEP is not set.
func (e *env) storePeriods(ctx context.Context, b *backend.Backend) ([]cleanup.Period, error) {
	fetch := b.Cleanup.Periods
	var fileErr error
	if !e.dryRun {
		fetch, fileErr = b.Cleanup.StoreSettings, e.importPeriodsFile(ctx, b)
	}
	wanted, err := e.keepSetting()
	if err != nil || len(wanted) == 0 {
		return nil, errors.Join(fileErr, err)
	}
	periods, err := fetch(ctx)
	return periods, errors.Join(fileErr, err)
}

func (e *env) warnOfIgnoredSettings(periods []cleanup.Period) {
	for _, p := range periods {
		if p.Warning != "" {
			e.warnf("%s", p.Warning)
		}
	}
}

// lengthenOnServer is storePeriods for a command that uses a server. What it cannot
// store, as with a token that is not an admin's, it warns of. Without TIDEMARK_KEEP it
// sends nothing.
func (e *env) lengthenOnServer(ctx context.Context, c *client.Client) {
	if e.opened != nil {
		return
	}
	if err := e.sendLongerPeriods(ctx, c); err != nil {
		e.warnf("the server may keep things for less time than %s here asks: %v", settings.Keep, err)
	}
}

func (e *env) sendLongerPeriods(ctx context.Context, c *client.Client) error {
	wanted, err := e.keepSetting()
	if err != nil || len(wanted) == 0 {
		return err
	}
	periods, err := c.CleanupPeriods(ctx)
	if api.HasCode(err, api.CodeNotFound) {
		return fmt.Errorf("it is too old to store periods; upgrade it, or set %s there", settings.Keep)
	} else if err != nil {
		return err
	}
	longer := cleanup.Keep{}
	for _, p := range periods {
		if p.Job != "" && wanted[p.Name] > p.Keep {
			longer[p.Name] = wanted[p.Name]
		}
	}
	if len(longer) > 0 && !e.dryRun {
		changed, err := c.ChangeCleanupPeriods(ctx, cleanup.PeriodChange{Keep: longer, LengthenOnly: true})
		if err == nil {
			periods = changed
		} else if !api.HasCode(err, api.CodeForbidden) {
			return err
		}
	}
	e.warnOfShorterOnServer(wanted, periods)
	return nil
}

func (e *env) warnOfShorterOnServer(wanted cleanup.Keep, periods []cleanup.Period) {
	for _, p := range periods {
		if p.Job != "" && wanted[p.Name] > p.Keep {
			e.warnf("the server keeps %s for only %s, though %s here asks for %s; with an admin token, run `tidemark keep %[1]s=%[4]s`", p.Name, p.Keep, settings.Keep, wanted[p.Name])
		}
	}
}
