package compat

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/gofrs/flock"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/servers"
)

// releases lists the commit of each release.
var releases = []string{
	"0aef616255a66f287c58258e6b84f2c05ba92404",
}

var errNoHistory = errors.New("the release is not in this checkout's git history; `git fetch --unshallow` gets it")

// version is a release, or this checkout.
type version struct {
	source, binary string
}

func today(t *testing.T) version {
	t.Helper()
	return version{source: testkit.Must(servers.Root()), binary: testkit.Binary(t)}
}

// user returns a new user who runs this version's command.
func (v version) user(t *testing.T, env ...string) *testkit.User {
	t.Helper()
	u := testkit.NewUser(t, env...)
	u.Binary = v.binary
	return u
}

// eachRelease runs test for each release, beside the other tests.
func eachRelease(t *testing.T, test func(t *testing.T, released version)) {
	t.Helper()
	t.Parallel()
	testkit.Check(t, testkit.DependOnSources())
	for _, commit := range releases {
		t.Run(commit[:7], func(t *testing.T) {
			released, err := builds()[commit]()
			if errors.Is(err, errNoHistory) && os.Getenv("CI") == "" {
				t.Skip(err)
			}
			testkit.Check(t, err)
			test(t, released)
		})
	}
}

// builds has a function for each release, which builds it on first use.
var builds = sync.OnceValue(func() map[string]func() (version, error) {
	all := map[string]func() (version, error){}
	for _, commit := range releases {
		all[commit] = sync.OnceValues(func() (version, error) { return build(commit) })
	}
	return all
})

// build keeps a release under build/releases, where other test processes may be at work too.
func build(commit string) (version, error) {
	root, err := servers.Root()
	if err != nil {
		return version{}, err
	}
	dir := filepath.Join(root, "build", "releases", commit)
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return version{}, err
	}
	lock := flock.New(filepath.Join(dir, "lock"))
	if err := lock.Lock(); err != nil {
		return version{}, err
	}
	defer func() { _ = lock.Close() }()

	v := version{source: filepath.Join(dir, "source"), binary: filepath.Join(dir, "tidemark")}
	_, err = os.Stat(v.source)
	if errors.Is(err, fs.ErrNotExist) {
		err = extract(root, commit, v.source)
	}
	if err != nil {
		return version{}, err
	}
	_, err = run(v.source, "go", "build", "-buildvcs=false", "-ldflags=-w", "-o", v.binary, "./cli/tidemark")
	return v, err
}

// extract makes dir appear whole or not at all.
func extract(root, commit, dir string) error {
	if _, err := run(root, "git", "cat-file", "-e", commit+"^{commit}"); err != nil {
		return fmt.Errorf("%w (%w)", errNoHistory, err)
	}
	partial, archive := dir+".partial", dir+".tar"
	if err := errors.Join(os.RemoveAll(partial), os.Mkdir(partial, 0o755)); err != nil {
		return err
	}
	if _, err := run(root, "git", "archive", "--output", archive, commit); err != nil {
		return err
	}
	if _, err := run(partial, "tar", "-xf", archive); err != nil {
		return err
	}
	return errors.Join(os.Rename(partial, dir), os.Remove(archive))
}

// run returns the standard output of a development tool.
func run(dir, tool string, args ...string) (string, error) {
	var stderr bytes.Buffer
	cmd := exec.Command(tool, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	cmd.Env = append(cmd.Environ(), "CGO_ENABLED=0", "GOWORK=off")
	output, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s %s: %w\n%s", filepath.Base(tool), strings.Join(args, " "), err, &stderr)
	}
	return string(output), nil
}

func TestAMissingReleaseIsRecognised(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "source")
	if err := extract(testkit.Must(servers.Root()), strings.Repeat("1", 40), dir); !errors.Is(err, errNoHistory) {
		t.Errorf("got %v", err)
	}
}
