// Package stage reads the file that describes one deployment.
package stage

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"

	"tidemark/internal/human"
	"tidemark/shared/policy"
)

// Stage is one deployment's settings. It names secrets, and holds none.
type Stage struct {
	// Name is the file's, without .toml.
	Name string `toml:"-"`

	Region                 string `toml:"region"`
	DatabaseURL            string `toml:"database_url"`
	DatabaseTokenParameter string `toml:"database_token_parameter"`

	// OwnerDatabases is turso or sqld to give each new owner a database there.
	OwnerDatabases string `toml:"owner_databases"`
	// OwnerAdminParameter names the secret with which databases are made: Turso's API token, or sqld's admin key.
	OwnerAdminParameter string `toml:"owner_admin_parameter"`
	TursoOrg            string `toml:"turso_org"`
	TursoGroup          string `toml:"turso_group"`
	SqldAdminURL        string `toml:"sqld_admin_url"`

	AlarmEmail string `toml:"alarm_email"`
	// NotifyURLParameter names the secret with the hook for alerts. Empty means none.
	NotifyURLParameter string `toml:"notify_url_parameter"`
	LogDays            int    `toml:"log_days"`
	RateLimit          int    `toml:"rate_limit"`
	BurstLimit         int    `toml:"burst_limit"`

	Keep        string `toml:"keep"`
	RunsArchive string `toml:"runs_archive"`
	// Policies is the path of a retention policy file.
	Policies             string `toml:"policies"`
	PolicyTokenParameter string `toml:"policy_token_parameter"`

	Store Store `toml:"store"`

	policyFile *policy.File
}

// Store is a bucket that exists already: on AWS, or elsewhere if it has an endpoint.
type Store struct {
	Bucket             string `toml:"bucket"`
	Region             string `toml:"region"`
	Endpoint           string `toml:"endpoint"`
	PublicEndpoint     string `toml:"public_endpoint"`
	PathStyle          *bool  `toml:"path_style"`
	AccessKeyParameter string `toml:"access_key_parameter"`
	SecretKeyParameter string `toml:"secret_key_parameter"`
}

// Load reads a stage's file, and refuses whatever a function would refuse once
// deployed. It sends nothing.
func Load(path string) (*Stage, error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("there is no %s; copy infra/stages/example.toml to it, and edit it", path)
	} else if err != nil {
		return nil, err
	}
	s := &Stage{Name: strings.TrimSuffix(filepath.Base(path), ".toml"), LogDays: 30, RateLimit: 100, BurstLimit: 200}
	if err = s.decode(data); err == nil {
		s.fillIn(filepath.Dir(path))
		err = s.check()
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return s, nil
}

func (s *Stage) decode(data []byte) error {
	data, err := human.DecodeText(data)
	if err != nil {
		return err
	}
	if !utf8.Valid(data) {
		return errors.New("it is not UTF-8; save it again in that encoding")
	}
	data = []byte(strings.NewReplacer("\r\n", "\n", "\r", "\n", "\u00a0", " ").Replace(string(data)))
	// The decoder's long messages quote the line, which may hold a misplaced secret.
	err = toml.NewDecoder(bytes.NewReader(data)).DisallowUnknownFields().Decode(s)
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		line, _ := unknown.Errors[0].Position()
		key := strings.Join(unknown.Errors[0].Key(), ".")
		return fmt.Errorf("line %d: %s", line, explainKey(key))
	}
	if syntax, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := syntax.Position()
		return fmt.Errorf("line %d: %w; each line is KEY = \"text\" or KEY = NUMBER", line, err)
	}
	return err
}

func explainKey(key string) string {
	valid := append(keys[Stage](""), keys[Store]("store.")...)
	switch bare := strings.TrimPrefix(key, "store."); {
	case slices.Contains(valid, bare):
		return fmt.Sprintf("move %s above [store]", bare)
	case slices.Contains(valid, "store."+key):
		return fmt.Sprintf("move %s under [store]", key)
	case slices.Contains(valid, key+"_parameter"):
		return fmt.Sprintf("a secret does not go in this file; store it in SSM, and give its name as %s_parameter", bare)
	}
	return fmt.Sprintf("there is no key %q; did you mean %q?", key, human.Nearest(key, valid))
}

func keys[T any](prefix string) []string {
	var names []string
	for field := range reflect.TypeFor[T]().Fields() {
		if name := field.Tag.Get("toml"); name != "" && name != "-" {
			names = append(names, prefix+name)
		}
	}
	return names
}

func (s *Stage) fillIn(dir string) {
	for _, text := range []*string{
		&s.Region, &s.DatabaseURL, &s.DatabaseTokenParameter, &s.AlarmEmail, &s.NotifyURLParameter, &s.RunsArchive, &s.Policies, &s.PolicyTokenParameter,
		&s.OwnerDatabases, &s.OwnerAdminParameter, &s.TursoOrg, &s.TursoGroup, &s.SqldAdminURL,
		&s.Store.Bucket, &s.Store.Region, &s.Store.Endpoint, &s.Store.PublicEndpoint, &s.Store.AccessKeyParameter, &s.Store.SecretKeyParameter,
	} {
		*text = strings.TrimSpace(*text)
	}
	prefix := "/tidemark/" + s.Name + "/"
	s.DatabaseTokenParameter = cmp.Or(s.DatabaseTokenParameter, prefix+"db-token")
	if s.OwnerDatabases != "" {
		s.OwnerAdminParameter = cmp.Or(s.OwnerAdminParameter, prefix+"owner-admin-token")
	}
	if s.Policies != "" {
		s.PolicyTokenParameter = cmp.Or(s.PolicyTokenParameter, prefix+"policy-db-token")
		if !filepath.IsAbs(s.Policies) {
			s.Policies = filepath.Join(dir, s.Policies)
		}
	}
	if s.Store.Endpoint != "" {
		s.Store.AccessKeyParameter = cmp.Or(s.Store.AccessKeyParameter, prefix+"s3-access-key")
		s.Store.SecretKeyParameter = cmp.Or(s.Store.SecretKeyParameter, prefix+"s3-secret-key")
	}
}

// Prefix starts the names of the stage's stacks and functions.
func (s *Stage) Prefix() string { return "tidemark-" + s.Name }

// UsesRole reports whether the functions reach the store as their IAM roles,
// and not with keys.
func (s *Stage) UsesRole() bool { return s.Store.AccessKeyParameter == "" }

// PolicyScopes lists where the retention policies delete objects.
func (s *Stage) PolicyScopes() []policy.Scope {
	if s.policyFile == nil {
		return nil
	}
	return s.policyFile.Scopes()
}
