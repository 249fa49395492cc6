package testkit

import (
	"context"

	"tidemark/shared/database"
)

// Call is one round trip to a database.
type Call struct {
	Write      bool
	Statements []database.Statement
}

// Hooked passes calls on to a real database, for a test to count, watch or fail.
type Hooked struct {
	database.DB
	// Before can stop a call from being sent. After can lose its answer, and runs
	// only after a success. Either may be nil.
	Before, After func(Call) error
}

// Batch implements [database.DB].
func (h *Hooked) Batch(ctx context.Context, statements ...database.Statement) ([]database.Rows, error) {
	return h.around(Call{Write: true, Statements: statements}, func() ([]database.Rows, error) { return h.DB.Batch(ctx, statements...) })
}

// Read implements [database.DB].
func (h *Hooked) Read(ctx context.Context, statements ...database.Statement) ([]database.Rows, error) {
	return h.around(Call{Statements: statements}, func() ([]database.Rows, error) { return h.DB.Read(ctx, statements...) })
}

func (h *Hooked) around(call Call, send func() ([]database.Rows, error)) ([]database.Rows, error) {
	if h.Before != nil {
		if err := h.Before(call); err != nil {
			return nil, err
		}
	}
	results, err := send()
	if err == nil && h.After != nil {
		err = h.After(call)
	}
	if err != nil {
		return nil, err
	}
	return results, nil
}
