// Package policy expires rows in someone else's SQLite or libSQL database. It
// reads a file of retention policies, checks them against the live schema, and
// hands each to the cleanup engine as a job.
package policy

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"time"

	"tidemark/internal/human"
	"tidemark/shared/cleanup"
)

const (
	maxFileSize     = 256 << 10
	defaultTokenEnv = "TIDEMARK_POLICY_DB_TOKEN"
)

// File is a policy file that is well formed. Only [File.Check] and its jobs
// look at the database.
type File struct {
	path string
	// database is an absolute path if local is set, and otherwise a URL.
	database located
	local    bool
	tokenEnv located
	policies []*policy
}

// policy is one [[policy]].
type policy struct {
	rows
	name       located
	timeColumn located
	format     timeFormat
	keep       cleanup.Duration
	every      time.Duration
	// where is safe to put in parentheses, or empty.
	where   located
	archive bool
}

// rows is what a policy and each of its children have in common.
type rows struct {
	table located
	// foreignKey is empty for the policy's own table.
	foreignKey               []located
	objectColumn, sizeColumn located
	scope                    Scope
	children                 []rows
}

// Scope is the part of a bucket in which a policy may delete objects.
type Scope struct {
	Bucket string
	// Prefix is empty for the whole bucket. It holds no wildcard.
	Prefix string
}

// Load reads a policy file. Its error names the line of each mistake.
func Load(path string) (*File, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("read policies: %w", err)
	}
	defer func() { _ = f.Close() }()
	data, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	if err != nil {
		return nil, fmt.Errorf("read policies: %w", err)
	}
	return parse(path, data)
}

func parse(path string, data []byte) (*File, error) {
	if len(data) > maxFileSize {
		return nil, fmt.Errorf("%s: a policy file holds at most %s; is this the right file?", path, human.Bytes(maxFileSize))
	}
	data, err := human.DecodeText(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	dir, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	p := &problems{path: path}
	f := &File{path: path}
	if root := p.readDocument(data); root != nil {
		p.readFile(f, root, dir)
	}
	if err := p.err(); err != nil {
		return nil, err
	}
	return f, nil
}

// Names returns the policies' names, which are also those of their jobs.
func (f *File) Names() []string {
	names := make([]string, len(f.policies))
	for i, p := range f.policies {
		names[i] = p.name.text
	}
	return names
}

// Local reports whether the database is a file, which a deployed function
// cannot reach.
func (f *File) Local() bool { return f.local }

// TokenEnv names the variable that holds the database's token.
func (f *File) TokenEnv() string { return f.tokenEnv.text }

// Scopes returns every place in which the policies may delete objects, once each.
// Deleting is all that they do there.
func (f *File) Scopes() []Scope {
	var scopes []Scope
	var visit func(rows)
	visit = func(r rows) {
		if r.objectColumn.line != 0 && !slices.Contains(scopes, r.scope) {
			scopes = append(scopes, r.scope)
		}
		for _, child := range r.children {
			visit(child)
		}
	}
	for _, p := range f.policies {
		visit(p.rows)
	}
	return scopes
}
