// Package settings finds the command's folders and reads its variables, from the
// environment first and then from two files of NAME=VALUE lines.
package settings

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"tidemark/internal/fsutil"
	"tidemark/internal/human"
)

// Names of the settings that choose a server.
const (
	URL   = "TIDEMARK_URL"
	Token = "TIDEMARK_TOKEN"
)

// Keep names the retention periods. Its lists are joined, so that setting one
// period does not put the others back to their defaults.
const Keep = "TIDEMARK_KEEP"

// known lists what the files may set. A misspelt retention setting that was
// ignored would delete data early.
var known = []string{
	URL, Token, databaseURL, "TIDEMARK_DB_TOKEN", "TIDEMARK_BUCKET", "AWS_ENDPOINT_URL_S3",
	"TIDEMARK_S3_REGION", "TIDEMARK_S3_PUBLIC_ENDPOINT", "TIDEMARK_S3_PATH_STYLE",
	"TIDEMARK_S3_ACCESS_KEY_ID", "TIDEMARK_S3_SECRET_ACCESS_KEY",
	Keep, "TIDEMARK_RUNS_ARCHIVE", "TIDEMARK_POLICIES", "TIDEMARK_POLICY_DB_TOKEN", "TIDEMARK_NOTIFY_URL",
	"TIDEMARK_AUTO_CLEANUP", "TIDEMARK_HISTORY", "TIDEMARK_EXCLUDE", "TIDEMARK_LOG", "TIDEMARK_DEVICE", "TIDEMARK_BWLIMIT",
	"TIDEMARK_OWNER_DATABASES", "TIDEMARK_SQLD_ADMIN_URL", "TIDEMARK_SQLD_ADMIN_KEY",
	"TIDEMARK_TURSO_ORG", "TIDEMARK_TURSO_GROUP", "TIDEMARK_TURSO_API_TOKEN", "TIDEMARK_TURSO_API_URL",
}

const databaseURL = "TIDEMARK_DB_URL"

// Settings is the command's configuration.
type Settings struct {
	// DataDir holds the embedded stores and all device state.
	DataDir string
	// ConfigDir holds the files "settings" and "credentials".
	ConfigDir string
	// AutoCleanup lets a command start a cleanup in the background.
	AutoCleanup bool
	// Warnings are about settings that are obeyed, but should be changed.
	Warnings []string

	lookup func(string) (string, bool)
	files  map[string]string
}

// LoadEnvironment reads no file. It is enough to find the folders, even when [Load] fails.
func LoadEnvironment(lookup func(string) (string, bool)) (*Settings, error) {
	s := &Settings{lookup: lookup, files: map[string]string{}}
	if err := s.findFolders(); err != nil {
		return nil, err
	}
	return s, nil
}

// Load reads the files. The lookup function is [os.LookupEnv]. No error shows a
// value, which may be a secret.
func Load(lookup func(string) (string, bool)) (*Settings, error) {
	s, err := LoadEnvironment(lookup)
	if err != nil {
		return nil, err
	}
	for _, path := range []string{filepath.Join(s.ConfigDir, "settings"), s.CredentialsPath()} {
		if err := s.read(path); err != nil {
			return nil, err
		}
	}
	if err := s.checkDatabaseFile(); err != nil {
		return nil, err
	}
	switch strings.ToLower(s.Get("TIDEMARK_AUTO_CLEANUP")) {
	case "", "on", "true", "yes", "1":
		s.AutoCleanup = true
	case "off", "false", "no", "0":
	default:
		return nil, errors.New("TIDEMARK_AUTO_CLEANUP has an unknown value; use on or off")
	}
	// A saved token belongs to the saved server, and is sent to no other.
	if url, ok := lookup(URL); ok && trimURL(url) != trimURL(s.files[URL]) {
		delete(s.files, Token)
	}
	return s, nil
}

func trimURL(url string) string { return strings.TrimRight(strings.TrimSpace(url), "/") }

// Get returns a setting without surrounding space. A variable that is set, even
// to nothing, hides the files; only [Keep] adds to them.
func (s *Settings) Get(name string) string {
	value, ok := s.lookup(name)
	switch {
	case !ok:
		return s.files[name]
	case name == Keep:
		value = strings.Trim(s.files[name]+","+value, ",")
	}
	return strings.TrimSpace(value)
}

// Variable returns a setting as the environment has it, and whether it is set there.
func (s *Settings) Variable(name string) (string, bool) { return s.lookup(name) }

func (s *Settings) read(path string) error {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err == nil {
		data, err = human.DecodeText(data)
	}
	if err != nil {
		return fmt.Errorf("read %s: %w", path, err)
	}
	for i, line := range strings.Split(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(data)), "\n") {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		name, value, ok := strings.Cut(strings.TrimPrefix(line, "export "), "=")
		name, value = strings.TrimSpace(name), readValue(value)
		switch {
		case !ok || !isVariableName(name):
			return fmt.Errorf("%s:%d: write each setting as NAME=VALUE", path, i+1)
		case name == "TIDEMARK_PRIVATE" || name == "TIDEMARK_SESSION":
			return fmt.Errorf("%s:%d: %s is a shell variable only; remove this line, and export it in the shell or its start-up file", path, i+1, name)
		case !slices.Contains(known, name):
			return fmt.Errorf("%s:%d: there is no setting %s; did you mean %s?", path, i+1, shownName(name), human.Nearest(name, known))
		case slices.ContainsFunc(known, func(other string) bool { return strings.Contains(value, other+"=") }):
			// An append to a file with no final newline does this. The second value would show in errors about the first.
			return fmt.Errorf("%s:%d: there are two settings on this line; give each its own", path, i+1)
		case !utf8.ValidString(value):
			return fmt.Errorf("%s:%d: the value is not UTF-8; save the file as UTF-8", path, i+1)
		case name == "TIDEMARK_POLICIES" && value != "" && !filepath.IsAbs(value) && value[0] != '~':
			value = filepath.Join(filepath.Dir(path), value)
		case name == "TIDEMARK_EXCLUDE":
			if value = homeAsTilde(value); hasVariable(value) {
				s.Warnings = append(s.Warnings, fmt.Sprintf("%s:%d: a glob in TIDEMARK_EXCLUDE has a variable, which is not expanded here, so it does not "+
					"exclude that directory; write the path out, start it with ~/, or write a real $ as [$]", path, i+1))
			}
		case name == Keep && s.files[name] != "":
			value = s.files[name] + "," + value
		}
		s.files[name] = value
	}
	return nil
}

func isVariableName(name string) bool {
	return name != "" && strings.Trim(name, "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_-") == ""
}

// shownName quotes an unknown name only if it is spelt like a setting. What stands
// before an = can also be a token that was pasted alone.
func shownName(name string) string {
	if regexp.MustCompile(`^([A-Z]+(_[A-Z]+3?)+|tidemark(_[a-z]+3?)+)$`).MatchString(name) {
		return fmt.Sprintf("%.40q", name)
	}
	return "of that name"
}

// readValue drops quotes and a trailing comment, as a shell would.
func readValue(text string) string {
	if value := strings.TrimSpace(text); value != "" && (value[0] == '"' || value[0] == '\'') {
		inside, rest, closed := strings.Cut(value[1:], value[:1])
		if rest = strings.TrimSpace(rest); closed && (rest == "" || rest[0] == '#') {
			return inside
		}
	}
	text, _, _ = strings.Cut(text, " #")
	text, _, _ = strings.Cut(text, "\t#")
	return strings.TrimSpace(text)
}

// CredentialsPath is the file that `tidemark login` writes.
func (s *Settings) CredentialsPath() string { return filepath.Join(s.ConfigDir, "credentials") }

// SaveLogin stores a server and its token, readable by this user alone.
func (s *Settings) SaveLogin(url, token string) error {
	if err := fsutil.WriteFile(s.CredentialsPath(), fmt.Appendf(nil, "%s=%s\n%s=%s\n", URL, url, Token, token)); err != nil {
		return fmt.Errorf("save credentials: %w", err)
	}
	return nil
}
