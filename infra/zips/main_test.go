package main

import (
	"archive/zip"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"tidemark/internal/testkit"
)

func TestTheArchiveHoldsAnExecutableBootstrap(t *testing.T) {
	dir := t.TempDir()
	program, archive := filepath.Join(dir, "record"), filepath.Join(dir, "dist", "record.zip")
	testkit.Check(t, os.WriteFile(program, []byte("code"), 0o600))
	testkit.Check(t, pack(program, archive))
	r, err := zip.OpenReader(archive)
	testkit.Check(t, err)
	defer func() { _ = r.Close() }()
	code, err := fs.ReadFile(r, "bootstrap")
	if err != nil || string(code) != "code" || len(r.File) != 1 || r.File[0].Mode() != 0o755 {
		t.Errorf("got %q, %v, with mode %v", code, err, r.File[0].Mode())
	}
}
