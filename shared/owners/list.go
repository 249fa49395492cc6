package owners

import (
	"context"
	"fmt"

	"tidemark/shared/database"
)

// Entry is an owner in a listing.
type Entry struct {
	Owner string `json:"owner"`
	State State  `json:"state"`
	// Address is that of the owner's own database.
	Address string `json:"address,omitempty"`
	// MoveUnfinished says that a move has begun, and is running or must be repeated.
	MoveUnfinished bool `json:"move_unfinished,omitempty"`
}

// Page is part of the list of owners.
type Page struct {
	Owners []Entry `json:"owners"`
	Next   string  `json:"next,omitempty" doc:"Present if more may follow: send it as after."`
}

// ListAfter returns the next owners who have a token or a place in the map, by name.
func (d *Directory) ListAfter(ctx context.Context, after string) (Page, error) {
	const limit = 5000
	rows, err := database.Query(ctx, d.config.DB, database.Stmt(`
		SELECT owner, coalesce(state, 'shared'), iif(state = 'own', address, ''), `+hasTwoCopies+`
		FROM (SELECT owner FROM token WHERE owner > ?1 UNION SELECT owner FROM owner_database WHERE owner > ?1 ORDER BY owner LIMIT ?2)
		LEFT JOIN owner_database USING (owner) ORDER BY owner`, after, limit))
	if err != nil {
		return Page{}, fmt.Errorf("list owners: %w", err)
	}
	page := Page{Owners: []Entry{}}
	for _, row := range rows {
		if state := State(row.Text(1)); state != Removed {
			page.Owners = append(page.Owners, Entry{Owner: row.Text(0), State: state, Address: row.Text(2), MoveUnfinished: row.Bool(3)})
		}
	}
	if len(rows) == limit {
		page.Next = rows[limit-1].Text(0)
	}
	return page, nil
}
