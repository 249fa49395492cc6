package history

import (
	"context"
	"fmt"

	"tidemark/shared/api"
	"tidemark/shared/database"
)

// Import adds directories to the search, and to no session. One that is known
// keeps the higher number of visits and the later time, so a repeat changes nothing.
func (s *Service) Import(ctx context.Context, r ImportRequest) (Count, error) {
	if len(r.Directories) == 0 || len(r.Directories) > MaxVisits {
		return Count{}, api.Invalid("body.directories", "send 1 to %d at a time", MaxVisits)
	}
	var rows packed
	size, now := 0, s.now()
	for i, d := range r.Directories {
		err := d.check()
		if d.Visits < 1 || d.Visits > maxImportedVisits {
			err = fmt.Errorf("give it 1 to %d visits", maxImportedVisits)
		}
		if err != nil {
			return Count{}, api.Invalid(fmt.Sprintf("body.directories[%d]", i), "%v", err)
		}
		size += len(d.Dir())
		rows.add(d.Dir(), d.Visits, &d.VisitedAt, now)
	}
	if size > MaxRecordBytes {
		return Count{}, api.Invalid("body.directories", "the paths add up to %d bytes; send up to %d at a time", size, MaxRecordBytes)
	}
	if _, err := database.Repeat(ctx, s.db, rows.intoDirectories(api.Owner(ctx), "max(visits, excluded.visits)")); err != nil {
		return Count{}, fmt.Errorf("import: %w", err)
	}
	return Count{Directories: int64(len(r.Directories))}, nil
}
