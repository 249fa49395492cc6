package policy

import (
	"context"
	"errors"
	"os"

	"tidemark/shared/policy/internal/schema"
	"tidemark/shared/policy/internal/suggest"
)

// Suggest reads a database and returns a policy file for it, with a policy for each table
// that has a time. They all keep their rows for ever, so the file deletes nothing until it
// is edited. location is a path or a URL, as the file's database is.
func Suggest(ctx context.Context, config Config, location string) (text string, err error) {
	dir, err := os.Getwd()
	if err != nil {
		return "", err
	}
	f := &File{database: located{location, 1}, tokenEnv: located{text: defaultTokenEnv}}
	p := &problems{}
	p.readDatabase(f, dir)
	if err := p.err(); err != nil {
		return "", err
	}
	db, _, err := f.connect(ctx, config)
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	s, err := schema.Read(ctx, db)
	if err != nil {
		return "", err
	}
	if location = f.database.text; f.local {
		location = "file:" + location
	}
	return suggest.File(ctx, db, s, location, config.now())
}
