package drive

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"

	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/internal/alerts"
)

// checkJob checks a part of everything each day, and goes on from there on the next. Damage does not fail it,
// or it would be run again at every schedule: [Service.CheckDamage] reports that.
func (s *Service) checkJob() cleanup.Job {
	return cleanup.Job{Name: "drives.check", Next: catalog.Daily.Next, Preview: previewNothing, PerOwner: true, Run: func(ctx context.Context, p *cleanup.Pass) error {
		for _, part := range []func(context.Context, *cleanup.Pass) error{s.findSomePacks, s.auditSomeStates, s.readSomeSegments, s.measureWanted, s.readSomePacks} {
			// What the deadline cuts short is left for the next day.
			if err := part(ctx, p); err != nil && (p.Proceed(ctx) == nil || ctx.Err() != nil) {
				return err
			}
		}
		owners, err := s.damaged(ctx)
		for _, owner := range owners {
			p.Warnf("the drives of %q are damaged; `tidemark check` names the files", owner)
		}
		return err
	}}
}

// inTurn calls next with a stored cursor, and stores the one that it returns, until that is empty or it has had enough.
func inTurn(ctx context.Context, p *cleanup.Pass, name string, next func(after string) (last string, enough bool, err error)) error {
	after, err := p.Cursor(ctx, name)
	for enough := false; !enough && err == nil; enough = enough || after == "" {
		if err = p.Proceed(ctx); err != nil {
			break
		}
		var last string
		if last, enough, err = next(after); err == nil && last != after {
			_, err = p.Commit(ctx, p.SetCursor(name, last))
		}
		after = last
	}
	return err
}

// examineAfter examines the next live packs of all owners, and returns the last, or nothing at the end.
func (s *Service) examineAfter(ctx context.Context, after string, limit int, read bool) (last string, tally CheckTally, err error) {
	rows, err := database.Query(ctx, s.db, database.Stmt("SELECT "+packColumns+" FROM drive_pack WHERE id > ? AND +state = 'live' ORDER BY id LIMIT ?", after, limit))
	if err != nil {
		return "", tally, fmt.Errorf("list packs: %w", err)
	}
	packs := make([]packToCheck, len(rows))
	for i, row := range rows {
		packs[i] = packOf(row)
		packs[i].read = read
	}
	if len(packs) == limit {
		last = packs[limit-1].id
	}
	tally, err = s.examinePacks(ctx, packs)
	return last, tally, err
}

func (s *Service) findSomePacks(ctx context.Context, p *cleanup.Pass) error {
	return inTurn(ctx, p, "find", func(after string) (string, bool, error) {
		last, _, err := s.examineAfter(ctx, after, 1000, false)
		return last, true, err
	})
}

// readSomePacks reads a hundredth of the store, or 64 MiB if that is more.
func (s *Service) readSomePacks(ctx context.Context, p *cleanup.Pass) error {
	total, err := database.Query(ctx, s.db, database.Stmt("SELECT bytes FROM drive_total"))
	if err != nil {
		return err
	}
	left := max(total.First().Int(0)/100, 64<<20)
	return inTurn(ctx, p, "read", func(after string) (string, bool, error) {
		last, tally, err := s.examineAfter(ctx, after, 4, true)
		// A request costs about as much as some tens of kilobytes.
		left -= tally.BytesRead + tally.Packs<<16
		return last, left <= 0, err
	})
}

func (s *Service) readSomeSegments(ctx context.Context, p *cleanup.Pass) error {
	const limit = 100
	return inTurn(ctx, p, "segments", func(after string) (string, bool, error) {
		last, unsound, err := s.checkSegments(ctx, segmentsAfter(after), limit, true)
		if unsound > 0 {
			p.Warnf("%d objects of the export were missing or damaged; the next export writes them again", unsound)
		}
		return last, true, err
	})
}

func (s *Service) auditSomeStates(ctx context.Context, p *cleanup.Pass) error {
	left := 16
	return inTurn(ctx, p, "states", func(after string) (string, bool, error) {
		var at place
		_ = json.Unmarshal([]byte(after), &at) // With none, the walk begins.
		page, ok, err := s.spanAfter(ctx, "", at)
		if !ok {
			return "", true, err
		}
		_, err = s.auditSpan(ctx, page)
		text, _ := json.Marshal(page.end()) // A string and an integer always encode.
		left--
		return string(text), left == 0, err
	})
}

func (s *Service) damaged(ctx context.Context) (owners []string, err error) {
	rows, err := database.Query(ctx, s.db, database.Stmt("SELECT DISTINCT owner FROM (?) LIMIT 1000", damagedOwners()))
	if err != nil {
		return nil, fmt.Errorf("look for damage: %w", err)
	}
	for _, row := range rows {
		owners = append(owners, row.Text(0))
	}
	return owners, nil
}

// CheckDamage reports the owners whose drives are known to be damaged, and those who no longer are.
func (s *Service) CheckDamage(ctx context.Context, to *alerts.Service) error {
	const source = "drives"
	owners, err := s.damaged(ctx)
	if err != nil {
		return err
	}
	open, err := to.Open(ctx, source)
	if err != nil {
		return err
	}
	var findings []alerts.Finding
	for _, owner := range owners {
		findings = append(findings, alerts.Finding{
			Subject: alerts.Subject{Owner: owner, Name: "content"}, Kind: "damaged", Detail: "some files or versions cannot be read; run tidemark check, which names them",
		})
	}
	for _, trouble := range open {
		if !slices.Contains(owners, trouble.Owner) {
			findings = append(findings, alerts.Finding{Subject: trouble.Subject, Detail: "no damage is known any longer"})
		}
	}
	return to.Report(ctx, source, findings)
}
