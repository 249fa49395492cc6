package service

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

const unitName = "tidemark-sync.service"

// The service waits by itself for the network and for disks, so the unit comes after nothing. Without a limit
// on starts, it also outlasts a home folder or a binary that is away for a while.
const unitText = `# %s
# For changes of your own, run: systemctl --user edit ` + unitName + `

[Unit]
Description=Tidemark file sync
StartLimitIntervalSec=0

[Service]
ExecStart=%s
Restart=always
RestartSec=30
UMask=%04o

[Install]
WantedBy=default.target
`

type systemd struct {
	dir   string
	umask int
}

func newSystemd(config Config) Service {
	if !filepath.IsAbs(config.ConfigHome) {
		config.ConfigHome = filepath.Join(config.Home, ".config")
	}
	s := systemd{dir: filepath.Join(config.ConfigHome, "systemd", "user"), umask: config.Umask}
	return Service{Manager: "systemd", Log: "journalctl --user -u " + unitName, manager: s}
}

func (s systemd) file() string { return filepath.Join(s.dir, unitName) }

// render doubles % everywhere, and $ in the arguments: systemd expands no variable in the program's path.
func (s systemd) render(command []string) ([]byte, error) {
	if strings.ContainsAny(command[0], `"'\`) {
		return nil, fmt.Errorf("systemd runs no program with a quote or backslash in its path, as %s has; put tidemark in another folder", command[0])
	}
	words := make([]string, len(command))
	for i, word := range command {
		if i > 0 {
			word = strings.ReplaceAll(word, "$", "$$")
		}
		words[i] = `"` + strings.NewReplacer("%", "%%", `\`, `\\`, `"`, `\"`).Replace(word) + `"`
	}
	return fmt.Appendf(nil, unitText, signature, strings.Join(words, " "), s.umask), nil
}

func (systemd) parse(definition []byte) (command []string) {
	_, line, _ := strings.Cut(string(definition), "\nExecStart=")
	line, _, _ = strings.Cut(line, "\n")
	for {
		quoted, err := strconv.QuotedPrefix(line)
		if err != nil {
			return command
		}
		word, _ := strconv.Unquote(quoted) // QuotedPrefix has checked it.
		if len(command) > 0 {
			word = strings.ReplaceAll(word, "$$", "$")
		}
		command, line = append(command, strings.ReplaceAll(word, "%%", "%")), strings.TrimSpace(line[len(quoted):])
	}
}

func systemctl(ctx context.Context, args ...string) error {
	_, err := run(ctx, "systemctl", append([]string{"--user"}, args...)...)
	return err
}

func (systemd) reach(ctx context.Context) error { return systemctl(ctx, "show", "--property=Version") }

// start enables the unit by its path, since the manager may have another XDG_CONFIG_HOME than this shell.
func (s systemd) start(ctx context.Context) error {
	for _, args := range [][]string{{"enable", s.file()}, {"daemon-reload"}, {"restart", unitName}} {
		if err := systemctl(ctx, args...); err != nil {
			return err
		}
	}
	return nil
}

func (s systemd) stop(ctx context.Context) error {
	err := systemctl(ctx, "disable", "--now", unitName)
	if enabled, active := s.state(ctx); !enabled && !active {
		return nil // After an install that failed, the manager may not know the unit.
	}
	return err
}

func (s systemd) forget(ctx context.Context) error {
	_ = os.Remove(filepath.Join(s.dir, "default.target.wants", unitName)) // It is there only if the manager was not.
	return systemctl(ctx, "daemon-reload")
}

func (systemd) state(ctx context.Context) (enabled, active bool) {
	return systemctl(ctx, "is-enabled", unitName) == nil, systemctl(ctx, "is-active", unitName) == nil
}
