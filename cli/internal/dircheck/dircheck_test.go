package dircheck

import (
	"io/fs"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// The clock is that of the bubble, so the times are exact.
func TestDeadDirectoriesShareOneDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := New()
		c.stat = func(dir string) (fs.FileInfo, error) {
			switch {
			case strings.HasPrefix(dir, "/dead"):
				<-t.Context().Done()
			case dir == "/sleepy":
				time.Sleep(Deadline / 2)
			case dir == "/gone":
				return nil, fs.ErrNotExist
			}
			return nil, nil
		}
		for range c.Each([]string{"/here", "/unasked"}) {
			break
		}
		if c.checks["/unasked"] != nil {
			t.Error("a directory was looked at without need")
		}

		start := time.Now()
		var got []State
		for _, state := range c.Each([]string{"/dead/1", "/gone", "/dead/2", "/sleepy", "/dead/3", "/dead/1", "/here"}) {
			got = append(got, state)
		}
		if want := []State{Silent, Gone, Silent, Present, Silent, Silent, Present}; !slices.Equal(got, want) {
			t.Errorf("states = %v, want %v", got, want)
		}
		if c.Same("/dead/1", "/dead/2") || time.Since(start) != Deadline+slow {
			t.Errorf("waited %v, or took two dead directories for one", time.Since(start))
		}
	})
}
