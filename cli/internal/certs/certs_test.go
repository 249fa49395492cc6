package certs

import (
	"bytes"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
)

type fixture struct {
	Config
	t     *testing.T
	clock *testkit.Clock
	log   strings.Builder
}

func newFixture(t *testing.T) *fixture {
	f, dir := &fixture{t: t, clock: testkit.NewClock()}, t.TempDir()
	f.Config = Config{CertFile: filepath.Join(dir, "cert"), KeyFile: filepath.Join(dir, "key"), Logger: slog.New(slog.NewTextHandler(&f.log, nil)), Now: f.clock.Now}
	return f
}

func (f *fixture) write(cert, key []byte) {
	testkit.Check(f.t, os.WriteFile(f.CertFile, cert, 0o600))
	testkit.Check(f.t, os.WriteFile(f.KeyFile, key, 0o600))
}

func TestARenewalIsTakenUpOnceBothFilesAreThere(t *testing.T) {
	f := newFixture(t)
	oldCert, oldKey := testkit.Certificate("old", f.Now().Add(-time.Hour))
	newCert, newKey := testkit.Certificate("new", f.Now().Add(time.Hour))
	f.write(oldCert, oldKey)
	files := testkit.Must(Load(f.Config))
	for _, step := range []struct {
		key  []byte
		want string
	}{{oldKey, "old"}, {oldKey, "old"}, {newKey, "new"}} {
		f.write(newCert, step.key)
		f.clock.Advance(time.Second)
		testkit.Equal(t, "the certificate", testkit.Must(files.TLS().GetCertificate(nil)).Leaf.Subject.CommonName, step.want)
	}
	testkit.Equal(t, "warnings", []int{strings.Count(f.log.String(), "has expired"), strings.Count(f.log.String(), "stays in use")}, []int{1, 1})
}

func TestFilesAsPeopleHaveThem(t *testing.T) {
	f := newFixture(t)
	cert, key := testkit.Certificate("any", f.Now().Add(time.Hour))
	windows := func(text []byte) []byte {
		return slices.Concat([]byte("\ufeff"), bytes.ReplaceAll(text, []byte("\n"), []byte("\r\n")))
	}
	for name, c := range map[string]struct {
		cert, key []byte
		hint      string
	}{
		"both in one": {cert: slices.Concat(key, cert), key: slices.Concat(key, cert)},
		"Windows":     {cert: windows(cert), key: windows(key)},
		"switched":    {key, cert, "switched"},
		"empty":       {nil, key, "in PEM"},
		"binary":      {[]byte{0x30, 0x82, 0xff, 0}, key, "in PEM"},
		"password":    {cert, bytes.ReplaceAll(key, []byte("PRIVATE"), []byte("ENCRYPTED PRIVATE")), "openssl pkey"},
	} {
		f.write(c.cert, c.key)
		if _, err := Load(f.Config); (err == nil) != (c.hint == "") || err != nil && !strings.Contains(err.Error(), c.hint) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
