package stage

import (
	"errors"
	"fmt"
	"net"
	"net/mail"
	"net/url"
	"regexp"
	"slices"

	"tidemark/shared/app"
	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
	"tidemark/shared/database/libsql"
	"tidemark/shared/policy"
)

// maxEnvironment is Lambda's limit, less room for a generated bucket's name.
const maxEnvironment = 4096 - 64

func fits(pattern, text string) bool {
	return regexp.MustCompile("^(" + pattern + ")$").MatchString(text)
}

func (s *Stage) check() error {
	return errors.Join(s.checkAWS(), s.checkDatabase(), s.checkOwners(), s.checkStore(), s.checkParameters(), s.checkCleanup())
}

func (s *Stage) checkAWS() error {
	logDays := []int{1, 3, 5, 7, 14, 30, 60, 90, 120, 150, 180, 365, 400, 545, 731, 1096, 1827, 2192, 2557, 2922, 3288, 3653}
	address, err := mail.ParseAddress(s.AlarmEmail)
	switch {
	case !fits(`[a-z][a-z0-9-]{0,23}`, s.Name):
		return errors.New("the stage is named after its file; use a letter, then up to 23 lower-case letters, digits and hyphens")
	case !fits(`[a-z]+(-[a-z]+)+-\d+`, s.Region):
		return fmt.Errorf("region is %q; use an AWS region, such as \"us-east-1\"", s.Region)
	case !slices.Contains(logDays, s.LogDays):
		return fmt.Errorf("log_days is %d; CloudWatch takes one of %v", s.LogDays, logDays)
	case s.RateLimit < 1 || s.BurstLimit < 1:
		return errors.New("rate_limit and burst_limit must be at least 1, or the API refuses every request")
	case s.AlarmEmail != "" && (err != nil || address.Address != s.AlarmEmail):
		return fmt.Errorf("alarm_email is %q; use one plain address", s.AlarmEmail)
	}
	return nil
}

func (s *Stage) checkDatabase() error {
	db, err := libsql.Open(libsql.Config{URL: s.DatabaseURL})
	if err != nil {
		return fmt.Errorf("database_url: %w", err)
	}
	return errors.Join(db.Close(), checkURL("database_url", s.DatabaseURL, "libsql"))
}

func (s *Stage) checkOwners() error {
	onTurso, onSqld := s.TursoOrg+s.TursoGroup != "", s.SqldAdminURL != ""
	switch host := s.OwnerDatabases; {
	case host == "" && (onTurso || onSqld || s.OwnerAdminParameter != ""):
		return errors.New("owner_databases is not set, so the keys that go with it would do nothing; set it to turso or sqld, or remove them")
	case host == "":
	case host == "turso" && (onSqld || !fits(`[a-z0-9-]+`, s.TursoOrg) || !fits(`[a-z0-9-]*`, s.TursoGroup)):
		return errors.New("owner_databases is turso, so give the slugs in turso_org and perhaps turso_group, and no sqld_admin_url")
	case host == "sqld" && (onTurso || !onSqld):
		return errors.New("owner_databases is sqld, so set sqld_admin_url, and neither turso_org nor turso_group")
	case host != "turso" && host != "sqld":
		return fmt.Errorf("owner_databases is %q; use turso or sqld, since a function keeps no files", host)
	}
	return checkURL("sqld_admin_url", s.SqldAdminURL, "https")
}

// checkURL does not quote the URL, which may hold a password.
func checkURL(key, text, otherScheme string) error {
	u, err := url.Parse(text)
	switch {
	case text == "":
		return nil
	case err != nil || u.Host == "" || u.User != nil || u.RawQuery != "":
		return fmt.Errorf("%s must look like https://HOST, with no query or password", key)
	case u.Hostname() == "localhost" || net.ParseIP(u.Hostname()).IsLoopback():
		return fmt.Errorf("%s names this machine, which Lambda cannot reach; `make run-lambda` runs the functions here", key)
	case u.Scheme != "https" && u.Scheme != otherScheme:
		return fmt.Errorf("%s must start with https://, as the functions reach it over the internet", key)
	}
	return nil
}

func (s *Stage) checkStore() error {
	switch store := s.Store; {
	case store == Store{}:
		return nil
	case !fits(`[a-z0-9][a-z0-9.-]{1,61}[a-z0-9]`, store.Bucket):
		return fmt.Errorf("store.bucket is %q; give the bucket's bare name, or remove [store] to have one made", store.Bucket)
	case (store.AccessKeyParameter == "") != (store.SecretKeyParameter == ""):
		return errors.New("set both store.access_key_parameter and store.secret_key_parameter, or neither")
	}
	return errors.Join(checkURL("store.endpoint", s.Store.Endpoint, "https"), checkURL("store.public_endpoint", s.Store.PublicEndpoint, "https"))
}

// checkParameters keeps a secret that was pasted in place of its name out of
// the templates, and a wildcard out of the grants.
func (s *Stage) checkParameters() error {
	for _, p := range []struct{ key, name string }{
		{"database_token_parameter", s.DatabaseTokenParameter}, {"policy_token_parameter", s.PolicyTokenParameter},
		{"notify_url_parameter", s.NotifyURLParameter}, {"owner_admin_parameter", s.OwnerAdminParameter},
		{"store.access_key_parameter", s.Store.AccessKeyParameter}, {"store.secret_key_parameter", s.Store.SecretKeyParameter},
	} {
		if p.name != "" && !fits(`(/[\w.-]+)+`, p.name) {
			return fmt.Errorf("%s must be the name of an SSM parameter, such as /tidemark/prod/db-token, and never the secret itself", p.key)
		}
	}
	return nil
}

func (s *Stage) checkCleanup() error {
	keep, err := cleanup.ParseKeep(s.Keep)
	if err != nil {
		return fmt.Errorf("keep: %w", err)
	}
	s.Keep = keep.String()
	if s.Policies != "" {
		if s.policyFile, err = policy.Load(s.Policies); err != nil {
			return fmt.Errorf("policies: %w", err)
		}
		if s.policyFile.Local() {
			return errors.New("policies: its database is a file, which Lambda cannot reach; name a libsql:// database")
		}
		if !fits(`TIDEMARK_\w+`, s.policyFile.TokenEnv()) {
			return errors.New("policies: a deployed function fetches only secrets whose variable starts with TIDEMARK_; rename the token's variable")
		}
	}
	// The app itself knows the names of the periods, the policies' among them.
	settings := map[string]string{"TIDEMARK_KEEP": s.Keep, "TIDEMARK_RUNS_ARCHIVE": s.RunsArchive, "TIDEMARK_POLICIES": s.Policies}
	if _, err := app.New(app.Config{Getenv: func(name string) string { return settings[name] }}); err != nil {
		return err
	}
	for _, spec := range catalog.Functions() {
		size := 0
		for name, value := range s.Environment(spec, "") {
			size += len(name) + len(value) + len(`"":"",`)
		}
		if size > maxEnvironment {
			return fmt.Errorf("the settings of %s are over Lambda's 4 KB; shorten keep, or the parameters' names", spec.Name)
		}
	}
	return nil
}
