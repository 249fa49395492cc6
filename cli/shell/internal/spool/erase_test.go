package spool

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
)

func TestErase(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "1-0-0.spool")
	const before = "\x00v1 1 0 /hush\x00/a\x00\n" + "\x00v1 2 0 \x00/hush\x00\n" + "\x00v1 3 0 \x00/hush/cu" + "\x00v1 4 0 \x00/b\x00\n" + "\x00v1 5 0 \x00/hush"
	testkit.Check(t, os.WriteFile(path, []byte(before), 0o600))
	chosen := func(path string) bool { return strings.HasPrefix(path, "/hush") }

	// It waits for a delivery, which may have read the path already.
	release := testkit.Must(Hold(t.Context(), dir))
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if _, err := Erase(ctx, dir, chosen); err == nil {
		t.Error("erased during a delivery")
	}
	release()

	testkit.Equal(t, "erased", testkit.Must(Erase(t.Context(), dir, chosen)), 3)
	after := string(testkit.Must(os.ReadFile(path)))
	testkit.Equal(t, "bytes", after, strings.NewReplacer("\x00/hush/cu", "\x00        ", "\x00/hush", "\x00     ").Replace(before))
	testkit.Equal(t, "records", Parse(after), []Record{{Number: 1, Session: "/hush", Dir: "/a"}, {Number: 4, Dir: "/b"}})
}
