package main

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"sync"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
)

// killSwitch counts transfers, and kills a process at one of them.
type killSwitch struct {
	next http.Handler

	mu        sync.Mutex
	transfers int
	killAt    int
	victim    *os.Process
}

func (k *killSwitch) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Method == http.MethodPost {
		k.next.ServeHTTP(w, r)
		return
	}
	body, err := io.ReadAll(r.Body)
	k.mu.Lock()
	defer k.mu.Unlock()
	if err != nil || r.Context().Err() != nil || (k.killAt > 0 && k.transfers == k.killAt) {
		w.WriteHeader(http.StatusServiceUnavailable)
		return
	}
	r.Body = io.NopCloser(bytes.NewReader(body))
	if k.transfers++; k.transfers != k.killAt {
		k.next.ServeHTTP(w, r)
		return
	}
	// The store takes this one, and the process dies before it hears so.
	k.next.ServeHTTP(httptest.NewRecorder(), r)
	_ = k.victim.Kill()
	w.WriteHeader(http.StatusServiceUnavailable)
}

func TestSyncFinishesAfterSIGKILL(t *testing.T) {
	server := apptest.Start(t)
	content := make([]byte, 80<<20) // Five packs.
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	u := newSyncUser(t, "TIDEMARK_TOKEN="+server.Token)
	u.write("notes/large", string(content))

	// run syncs through a switch of its own, and returns how many transfers that made.
	run := func(dir string, killAt int) int {
		k := &killSwitch{next: server.Router, killAt: killAt}
		front := httptest.NewServer(k)
		cmd := u.Command("sync", dir, "--drive", "notes")
		cmd.Env = append(cmd.Env, "TIDEMARK_URL="+front.URL)
		k.mu.Lock()
		testkit.Check(t, cmd.Start())
		k.victim = cmd.Process
		k.mu.Unlock()
		err := cmd.Wait()
		if front.Close(); cmd.ProcessState.Exited() != (killAt == 0) || (killAt == 0 && err != nil) {
			t.Fatalf("the sync of %s ended with %v", dir, err)
		}
		return k.transfers
	}
	run("notes", 2)
	if sent := run("notes", 0); sent != 3 {
		t.Errorf("two of five packs had arrived, and %d were sent after the kill", sent)
	}
	// Four packs are in transit at a time, so when the fifth is asked for, one has been written.
	run("copy", 5)
	u.lacks("copy/large")
	if fetched := run("copy", 0); fetched > 4 {
		t.Errorf("%d packs were fetched after the kill", fetched)
	}
	u.holds("copy/large", string(content))
	if entries, err := os.ReadDir(u.path("copy")); len(entries) != 2 {
		t.Errorf("the folder holds %v, %v", entries, err)
	}
}
