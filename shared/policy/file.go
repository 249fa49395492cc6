// Package policy expires rows in someone else's SQLite or libSQL database. It
// reads a file of retention policies, checks them against the live schema, and
// hands each to the cleanup engine as a job.
package policy

import (
	"crypto/sha256"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"time"

	"tidemark/internal/human"
	"tidemark/shared/cleanup"
	"tidemark/shared/policy/internal/objectref"
	"tidemark/shared/policy/internal/timefmt"
)

const (
	maxFileSize     = 256 << 10
	defaultTokenEnv = "TIDEMARK_POLICY_DB_TOKEN"
)

// File is a policy file that is well formed. Only [File.Check] and its jobs
// look at the database.
type File struct {
	// path is as it was given, and fullPath absolute.
	path, fullPath string
	// database is an absolute path if local is set, and otherwise a URL.
	database located
	local    bool
	tokenEnv located
	policies []*policy
}

// policy is one [[policy]].
type policy struct {
	rows
	name located
	// At most one of timeColumn and timeExpression is set.
	timeColumn, timeExpression located
	format                     timefmt.Format
	// zone is that of text times that name none. Nil means UTC.
	zone *time.Location
	// trustFormat turns off the check for times of another epoch.
	trustFormat bool
	keep        period
	// keepNewest and maxRows are zero if unset. They apply to each group of rows that are equal in per.
	keepNewest, maxRows int
	per                 []located
	// unreferenced is the line that asks for rows which nothing refers to, or zero.
	unreferenced int
	referencedBy []rows
	// blank, if set, has the columns to overwrite in place of deleting.
	blank   []blanking
	every   time.Duration
	archive bool
	// settings is a digest of all that decides what the policy does, but for keep and the database.
	settings string
}

// blanking is a column, and the SQL of the value that it gets.
type blanking struct {
	column located
	value  string
}

// rows is what a policy has in common with each table that it lists.
type rows struct {
	table located
	// where is safe to put in parentheses, or empty.
	where located
	// foreignKey is empty for the policy's own table. parentKey is what it refers to, if the file says.
	foreignKey, parentKey    []located
	objectColumn, sizeColumn located
	place                    objectref.Place
	// keepObjects are values of the object column whose objects always stay.
	keepObjects []located
	// passOtherURLs lets a row go although its URL is of no known place.
	passOtherURLs bool
	children      []rows
	// clear has the references that are set to NULL when these rows go.
	clear []rows
}

func (p *policy) hasTime() bool { return p.timeColumn.line+p.timeExpression.line != 0 }

// ranked reports whether a row's place among the newest counts.
func (p *policy) ranked() bool { return p.keepNewest+p.maxRows > 0 }

func (r rows) scope() Scope { return Scope{Bucket: r.place.Bucket, Prefix: r.place.Prefix} }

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
	f := &File{path: path, fullPath: filepath.Join(dir, filepath.Base(path))}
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

// Fingerprints returns, by name, a digest of each policy that changes with anything that
// decides what it deletes. keep has the periods that replace the file's.
func (f *File) Fingerprints(keep cleanup.Keep) map[string]string {
	prints := map[string]string{}
	for _, p := range f.policies {
		kept := p.keep
		if replaced, ok := keep[p.retention().Name]; ok {
			kept = period{rest: replaced}
		}
		prints[p.name.text] = digest(f.database.text, p.settings, kept.String())
	}
	return prints
}

// source names the database in the keys of its archives.
func (f *File) source() string { return digest(f.database.text)[:8] }

func digest(parts ...string) string {
	return fmt.Sprintf("%.8x", sha256.Sum256(fmt.Appendf(nil, "%q", parts)))
}

// Local reports whether the database is a file, which a deployed function
// cannot reach.
func (f *File) Local() bool { return f.local }

// TokenEnv names the variable that holds the database's token.
func (f *File) TokenEnv() string { return f.tokenEnv.text }

// Scopes returns every place in which the policies may delete objects, once each.
// Listing and deleting is all that they do there.
func (f *File) Scopes() []Scope {
	var scopes []Scope
	var visit func(rows)
	visit = func(r rows) {
		if r.objectColumn.line != 0 && !slices.Contains(scopes, r.scope()) {
			scopes = append(scopes, r.scope())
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
