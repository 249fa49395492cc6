package service

import (
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"tidemark/internal/backoff"
	"tidemark/internal/fsutil"
)

const agentLabel = "tidemark.sync"

const agentText = `<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE plist PUBLIC "-//Apple//DTD PLIST 1.0//EN" "http://www.apple.com/DTDs/PropertyList-1.0.dtd">
<!-- %s -->
<plist version="1.0">
<dict>
	<key>Label</key>
	<string>` + agentLabel + `</string>
	<key>ProgramArguments</key>
	<array>
%s	</array>
	<key>RunAtLoad</key>
	<true/>
	<key>KeepAlive</key>
	<true/>
	<key>ThrottleInterval</key>
	<integer>30</integer>
	<key>Umask</key>
	<integer>%d</integer>
	<key>StandardOutPath</key>
	<string>%[4]s</string>
	<key>StandardErrorPath</key>
	<string>%[4]s</string>
</dict>
</plist>
`

type launchd struct {
	dir, log string
	umask    int
	// domain is the user's login session.
	domain string
}

func newLaunchd(config Config) Service {
	l := launchd{
		dir: filepath.Join(config.Home, "Library", "LaunchAgents"), log: filepath.Join(config.DataDir, "service.log"),
		umask: config.Umask, domain: fmt.Sprint("gui/", os.Getuid()),
	}
	return Service{Manager: "launchd", Log: l.log, manager: l}
}

func (l launchd) file() string { return filepath.Join(l.dir, agentLabel+".plist") }

func (l launchd) target() string { return l.domain + "/" + agentLabel }

func escapeXML(text string) string {
	var escaped strings.Builder
	_ = xml.EscapeText(&escaped, []byte(text)) // Writes to a builder cannot fail.
	return escaped.String()
}

func (l launchd) render(command []string) ([]byte, error) {
	var words strings.Builder
	for _, word := range command {
		words.WriteString("\t\t<string>" + escapeXML(word) + "</string>\n")
	}
	return fmt.Appendf(nil, agentText, signature, words.String(), l.umask, escapeXML(l.log)), nil
}

func (launchd) parse(definition []byte) []string {
	var agent struct {
		Command []string `xml:"dict>array>string"`
	}
	if xml.Unmarshal(definition, &agent) != nil {
		return nil
	}
	return agent.Command
}

func launchctl(ctx context.Context, args ...string) error {
	_, err := run(ctx, "launchctl", args...)
	return err
}

func (l launchd) reach(ctx context.Context) error { return launchctl(ctx, "print", l.domain) }

func (l launchd) start(ctx context.Context) error {
	if err := l.stop(ctx); err != nil {
		return err
	}
	// The log names files, so it is made private before launchd can make it.
	if err := fsutil.WriteFile(l.log, nil); err != nil {
		return err
	}
	if err := launchctl(ctx, "enable", l.target()); err != nil {
		return err
	}
	return launchctl(ctx, "bootstrap", l.domain, l.file())
}

// stop waits for the agent to go: bootout may return sooner, and until then it cannot be loaded again.
func (l launchd) stop(ctx context.Context) error {
	if loaded, _ := l.state(ctx); !loaded {
		return nil
	}
	bootoutErr := launchctl(ctx, "bootout", l.target())
	for range 150 {
		if loaded, _ := l.state(ctx); !loaded {
			return ctx.Err()
		}
		if err := backoff.Sleep(ctx, 200*time.Millisecond); err != nil {
			return err
		}
	}
	return errors.Join(errors.New("launchd still has the agent loaded"), bootoutErr)
}

func (launchd) forget(context.Context) error { return nil }

func (l launchd) state(ctx context.Context) (loaded, active bool) {
	description, err := run(ctx, "launchctl", "print", l.target())
	return err == nil, strings.Contains(description, "state = running")
}
