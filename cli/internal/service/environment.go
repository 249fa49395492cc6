package service

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"tidemark/internal/fsutil"
	"tidemark/internal/settings"
)

// Environment is the variables that decide how Tidemark syncs. A service does not inherit a shell's, and some
// are secrets, so they reach it in a private file and not in its definition.
type Environment map[string]string

// environmentFile is an Environment as it is stored.
type environmentFile struct {
	Format    int         `json:"format"`
	Variables Environment `json:"variables"`
}

// matters reports whether a variable can change what a sync does.
func matters(name string) bool {
	return strings.HasPrefix(name, "TIDEMARK_") || strings.HasPrefix(name, "AWS_") ||
		slices.Contains([]string{"HOME", "XDG_DATA_HOME", "XDG_CONFIG_HOME", "SSL_CERT_FILE", "SSL_CERT_DIR"}, name) ||
		slices.Contains([]string{"HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY"}, strings.ToUpper(name))
}

// Capture returns the variables of this process that the service needs. Passphrases are never among them, since
// the machine has the keys of its drives, and AWS's only with usesAWS.
func Capture(usesAWS bool) (Environment, error) {
	captured := Environment{}
	for _, variable := range os.Environ() {
		name, value, _ := strings.Cut(variable, "=")
		ofOneShell := slices.Contains([]string{"TIDEMARK_SESSION", "TIDEMARK_SPOOL", "TIDEMARK_SUBSHELL"}, name)
		if !matters(name) || ofOneShell || strings.HasSuffix(name, "_PASSPHRASE") || (strings.HasPrefix(name, "AWS_") && !usesAWS) {
			continue
		}
		value, err := absolute(name, value)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
		captured[name] = value
	}
	return captured, nil
}

// absolute frees a variable that names a file from the working directory.
func absolute(name, value string) (string, error) {
	paths := []string{"TIDEMARK_HOME", "TIDEMARK_POLICIES", "SSL_CERT_FILE", "AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "AWS_CA_BUNDLE"}
	trimmed := strings.TrimSpace(value)
	if slices.Contains(paths, name) && trimmed != "" {
		return settings.Path(trimmed)
	}
	if path, isFile := strings.CutPrefix(trimmed, "file:"); name == "TIDEMARK_DB_URL" && isFile {
		path, err := settings.Path(strings.TrimPrefix(path, "//"))
		return "file:" + path, err
	}
	return value, nil
}

// Names returns the variables' names, sorted.
func (e Environment) Names() []string { return slices.Sorted(maps.Keys(e)) }

// Lookup is [os.LookupEnv] as the service has it.
func (e Environment) Lookup(name string) (string, bool) {
	value, ok := e[name]
	return value, ok
}

// Save writes a file that only this user can read.
func (e Environment) Save(path string) error {
	data, err := json.MarshalIndent(environmentFile{Format: 1, Variables: e}, "", "  ")
	if err != nil {
		return err
	}
	return fsutil.WriteFile(path, append(data, '\n'))
}

// LoadEnvironment reads what [Environment.Save] wrote. No error shows a value.
func LoadEnvironment(path string) (Environment, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("%w; run `tidemark service install` again", err)
	}
	var file environmentFile
	if json.Unmarshal(data, &file) != nil || file.Format != 1 || file.Variables == nil {
		return nil, fmt.Errorf("%s is damaged, or from a newer Tidemark; run `tidemark service install` again", path)
	}
	return file.Variables, nil
}

// Apply gives this process the variables, and takes away those of the service manager that would change a sync.
func (e Environment) Apply() error {
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); matters(name) {
			if err := os.Unsetenv(name); err != nil {
				return err
			}
		}
	}
	for name, value := range e {
		if err := os.Setenv(name, value); err != nil {
			return fmt.Errorf("set %s: %w", name, err)
		}
	}
	return nil
}
