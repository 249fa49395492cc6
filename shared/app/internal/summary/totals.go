package summary

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"tidemark/shared/catalog"
	"tidemark/shared/database"
	"tidemark/shared/internal/alerts"
	"tidemark/shared/owners"
	"tidemark/shared/runs"
)

// A page opens at most so many databases, for so long.
const (
	maxOpened   = 32
	openingTime = 5 * time.Second
)

// Totals are the figures of the whole deployment.
type Totals struct {
	StoredBytes int64
	// Runs are the latest, newest first. Expected is by owner and name.
	Runs     []runs.Run
	Expected []runs.Expectation
	Alerts   alerts.Backlog
	// Behind says that some owners' databases have changed since their summary, and were not opened.
	Behind bool
}

// Totals reads the deployment's database, and the owners' that were written to last.
func (s Sources) Totals(ctx context.Context) (Totals, error) {
	var t Totals
	var fresh []summary
	var stored []runs.Run
	var outlooks []runs.Outlook
	var growth int64
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() (err error) { t.StoredBytes, err = s.Cleanup.StoredBytes(ctx); return })
	group.Go(func() (err error) { t.Runs, err = s.Runs.Recent(ctx, RecentRuns); return })
	group.Go(func() (err error) { t.Expected, err = s.Runs.Expected(ctx); return })
	group.Go(func() (err error) { t.Alerts, err = s.AlertBacklog(ctx); return })
	group.Go(func() (err error) { stored, err = s.storedRuns(ctx); return })
	group.Go(func() (err error) { outlooks, err = s.storedOutlooks(ctx); return })
	group.Go(func() (err error) { fresh, growth, t.Behind, err = s.takeChanged(ctx); return })
	if err := group.Wait(); err != nil {
		return Totals{}, err
	}
	for _, sum := range fresh {
		stored = append(slices.DeleteFunc(stored, func(r runs.Run) bool { return r.Owner == sum.owner }), sum.runs...)
		outlooks = append(slices.DeleteFunc(outlooks, func(o runs.Outlook) bool { return o.Present.Owner == sum.owner }), sum.expected...)
	}
	t.StoredBytes += growth
	t.add(stored, outlooks, s.Now())
	return t, nil
}

func (t *Totals) add(recent []runs.Run, outlooks []runs.Outlook, now time.Time) {
	for _, run := range recent {
		t.Runs = append(t.Runs, run.AsOf(now))
	}
	slices.SortStableFunc(t.Runs, func(a, b runs.Run) int { return b.StartedAt.Compare(a.StartedAt) })
	t.Runs = t.Runs[:min(len(t.Runs), RecentRuns)]
	for _, outlook := range outlooks {
		t.Expected = append(t.Expected, outlook.At(now))
	}
	slices.SortFunc(t.Expected, func(a, b runs.Expectation) int {
		return cmp.Or(cmp.Compare(a.Owner, b.Owner), cmp.Compare(a.Name, b.Name))
	})
}

// takeChanged returns new summaries of databases that have been written to since their last, and by how many bytes
// those have grown.
func (s Sources) takeChanged(ctx context.Context) (fresh []summary, growth int64, behind bool, err error) {
	// A write makes a cleanup due by the next firing.
	rows, err := database.Query(ctx, s.DB, database.Stmt(`SELECT owner, stored_bytes
		FROM owner_database INDEXED BY idx_owner_database_cleanup LEFT JOIN owner_summary USING (owner)
		WHERE cleanup_at <= ? AND active_until > coalesce(taken_at, 0) ORDER BY active_until DESC LIMIT ?`, catalog.Frequent.Next(s.Now()).UnixMilli(), maxOpened+1))
	if err != nil {
		return nil, 0, false, fmt.Errorf("list the owners' databases: %w", err)
	}
	ctx, cancel := context.WithTimeout(ctx, openingTime)
	defer cancel()
	var group errgroup.Group
	group.SetLimit(8)
	var mu sync.Mutex
	for _, row := range rows[:min(len(rows), maxOpened)] {
		group.Go(func() error {
			sum, err := s.take(owners.ForUpkeep(ctx, row.Text(0)), row.Text(0))
			if err == nil {
				mu.Lock()
				defer mu.Unlock()
				fresh, growth = append(fresh, sum), growth+sum.storedBytes-row.Int(1)
			}
			return err
		})
	}
	// The next cleanup reports a database that fails. Here it must not hide all the others.
	behind = group.Wait() != nil || len(rows) > maxOpened
	return fresh, growth, behind, nil
}

func (s Sources) storedRuns(ctx context.Context) ([]runs.Run, error) {
	rows, err := database.Query(ctx, s.DB, database.Stmt("SELECT runs FROM owner_summary WHERE last_run_at > 0 ORDER BY last_run_at DESC LIMIT ?", RecentRuns))
	if err != nil {
		return nil, fmt.Errorf("read the owners' runs: %w", err)
	}
	return decodeAll[runs.Run](rows)
}

func (s Sources) storedOutlooks(ctx context.Context) (all []runs.Outlook, err error) {
	const pageBytes = 2 << 20
	for after := ""; ; {
		rows, err := database.Query(ctx, s.DB, database.Stmt(`SELECT expected, owner FROM (
			SELECT *, sum(octet_length(expected)) OVER (ORDER BY owner) - octet_length(expected) AS bytes_before FROM (
				SELECT owner, expected FROM owner_summary INDEXED BY idx_owner_summary_expected WHERE expected IS NOT NULL AND owner > ? ORDER BY owner LIMIT 2000))
			WHERE bytes_before < ? ORDER BY owner`, after, pageBytes))
		if err != nil || len(rows) == 0 {
			return all, err
		}
		page, err := decodeAll[runs.Outlook](rows)
		if err != nil {
			return nil, err
		}
		all, after = append(all, page...), rows[len(rows)-1].Text(1)
	}
}

// decodeAll joins the JSON arrays in the first column.
func decodeAll[T any](rows database.Rows) (all []T, err error) {
	for _, row := range rows {
		var part []T
		if err := row.JSON(0, &part); err != nil {
			return nil, fmt.Errorf("read an owner's summary: %w", err)
		}
		all = append(all, part...)
	}
	return all, nil
}

// ExportLag returns the longest lag of the export of runs. For an owner's database it is what the last cleanup left.
func (s Sources) ExportLag(ctx context.Context) (time.Duration, error) {
	own, err := s.Runs.ExportLag(ctx)
	if err != nil {
		return 0, err
	}
	rows, err := database.Query(ctx, s.DB, database.Stmt("SELECT max(export_lag) FROM owner_summary WHERE export_lag > 0"))
	return max(own, time.Duration(rows.First().Int(0))*time.Millisecond), err
}

// AlertBacklog returns what the hook has not yet taken from any database.
func (s Sources) AlertBacklog(ctx context.Context) (alerts.Backlog, error) {
	backlog, err := s.Alerts.Backlog(ctx)
	if err != nil {
		return backlog, err
	}
	rows, err := database.Query(ctx, s.DB, database.Stmt("SELECT sum(alerts_waiting), max(alerts_error) FROM owner_summary WHERE alerts_waiting > 0"))
	return alerts.Backlog{Messages: backlog.Messages + rows.First().Int(0), LastError: cmp.Or(backlog.LastError, rows.First().Text(1))}, err
}
