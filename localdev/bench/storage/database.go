package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"

	"tidemark/internal/human"
	"tidemark/localdev/bench/internal/rig"
	"tidemark/shared/database"
	"tidemark/shared/database/sqlite"
)

// firstWritten is the time of the first note, in Unix seconds.
const firstWritten = 1_700_000_000

func updatedRows(size int64) work {
	return work{
		title: "Ten rows updated in " + human.Bytes(size) + " of SQLite",
		fill: func(ctx context.Context, dir string) error {
			return withNotes(ctx, dir, 1, func(n notes) error { return n.fill(ctx, size) })
		},
		edits: []change{func(ctx context.Context, dir string) error {
			return withNotes(ctx, dir, 2, func(n notes) error { return n.update(ctx, 10) })
		}},
	}
}

// notes is a table of texts. Their words are drawn from a book, each as often as the book has
// it, so they compress about as well as prose and no row repeats another.
type notes struct {
	db     *sqlite.DB
	words  []string
	random *rand.Rand
}

// withNotes closes the database after use, which leaves all of it in the one file.
func withNotes(ctx context.Context, dir string, seed uint64, use func(notes) error) error {
	source, err := rig.GoSource(ctx)
	if err != nil {
		return err
	}
	book, err := os.ReadFile(filepath.Join(source, "testdata", "Isaac.Newton-Opticks.txt"))
	if err != nil {
		return err
	}
	db, err := sqlite.Open(sqlite.Config{Path: filepath.Join(dir, "notes.db"), Pragmas: []string{"synchronous = OFF"}})
	if err != nil {
		return err
	}
	n := notes{db: db, words: strings.Fields(string(book)), random: rand.New(rand.NewPCG(seed, 0))}
	return errors.Join(use(n), db.Close())
}

func (n notes) text(words int) string {
	drawn := make([]string, words)
	for i := range drawn {
		drawn[i] = n.words[n.random.IntN(len(n.words))]
	}
	return strings.Join(drawn, " ")
}

func (n notes) body() string { return n.text(20 + n.random.IntN(100)) }

// fill adds rows until the file has the size.
func (n notes) fill(ctx context.Context, size int64) error {
	const batch = 100
	_, err := n.db.Batch(ctx, database.Stmt("CREATE TABLE notes (id INTEGER PRIMARY KEY, author TEXT, title TEXT, body TEXT, written_at INTEGER)"))
	if err != nil {
		return err
	}
	for id := 1; ; {
		var statements []database.Statement
		for range batch {
			author := fmt.Sprintf("user%d@example.com", n.random.IntN(5000))
			statements = append(statements, database.Stmt("INSERT INTO notes VALUES (?, ?, ?, ?, ?)", id, author, n.text(5), n.body(), firstWritten+60*id))
			id++
		}
		results, err := n.db.Batch(ctx, append(statements, database.Stmt("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"))...)
		if err != nil || results[batch].First().Int(0) >= size {
			return err
		}
	}
}

// update rewrites rows that are spread evenly over the table.
func (n notes) update(ctx context.Context, rows int) error {
	for i := range rows {
		updated, err := n.db.Batch(ctx, database.Stmt(`UPDATE notes SET body = ?, written_at = written_at + 86400
			WHERE id = (SELECT max(id) FROM notes) * ? / ? RETURNING id`, n.body(), 2*i+1, 2*rows))
		if err != nil {
			return err
		} else if len(updated[0]) != 1 {
			return fmt.Errorf("update %d changed %d rows; want 1", i+1, len(updated[0]))
		}
	}
	return nil
}
