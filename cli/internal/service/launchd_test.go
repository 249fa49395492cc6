//go:build unix

package service

import (
	"encoding/xml"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"tidemark/internal/testkit"
)

// launchctlStandIn refuses, as launchd does, to load an agent twice or to describe one that is not loaded.
const launchctlStandIn = `#!/bin/sh
here=${0%/*}
case "$1 $2" in
"print gui/"*/*) [ -s "$here/loaded" ] && echo "state = running" ;;
"bootstrap "*) [ ! -s "$here/loaded" ] && echo "$2 $3" > "$here/loaded" ;;
"bootout "*) : > "$here/loaded" ;;
esac
`

func TestALaunchAgentIsInstalledReplacedAndRemoved(t *testing.T) {
	bin, home, ctx := t.TempDir(), t.TempDir(), t.Context()
	testkit.Check(t, os.WriteFile(filepath.Join(bin, "launchctl"), []byte(launchctlStandIn), 0o700))
	t.Setenv("PATH", bin)
	s := testkit.Must(New(Config{System: "darwin", Home: home, DataDir: filepath.Join(home, "<R&D> 100%"), Umask: 0o27}))
	command := []string{`/a b/<it's> & "$x" %s/tidemark`, "sync", "--all"}
	testkit.Check(t, s.Install(ctx, []string{"/older/tidemark"}))
	testkit.Check(t, s.Install(ctx, command))
	testkit.Equal(t, "command", testkit.Must(s.Command()), command)
	testkit.Equal(t, "loaded", string(testkit.Must(os.ReadFile(filepath.Join(bin, "loaded")))),
		fmt.Sprintf("gui/%d %s/Library/LaunchAgents/tidemark.sync.plist\n", os.Getuid(), home))
	var agent struct {
		Texts   []string `xml:"dict>string"`
		Numbers []int    `xml:"dict>integer"`
	}
	testkit.Check(t, xml.Unmarshal(testkit.Must(os.ReadFile(s.File())), &agent))
	testkit.Equal(t, "label and logs", agent.Texts, []string{"tidemark.sync", s.Log, s.Log})
	testkit.Equal(t, "has the umask", slices.Contains(agent.Numbers, 0o27), true)
	testkit.Equal(t, "mode of the log", testkit.Must(os.Stat(s.Log)).Mode(), 0o600)
	if enabled, active, err := s.State(ctx); !enabled || !active || err != nil {
		t.Errorf("got %t, %t, %v", enabled, active, err)
	}
	if err := s.Install(ctx, []string{"/two\nlines"}); err == nil || !strings.Contains(err.Error(), "control character") {
		t.Errorf("got %v", err)
	}

	testkit.Check(t, s.Uninstall(ctx))
	testkit.Equal(t, "command", testkit.Must(s.Command()), nil)
	if enabled, active, err := s.State(ctx); enabled || active || err != nil {
		t.Errorf("got %t, %t, %v", enabled, active, err)
	}
}
