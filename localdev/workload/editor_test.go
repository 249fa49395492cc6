//go:build unix

package workload

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
)

// newEditors saves notes by renaming a temporary file over them, keeps swap files, and deletes notes.
func newEditors(w *world) workload {
	w.devices[0].must("mkdir -p data/notes; echo start >data/notes/0.md")
	return workload{step: func(d *device) {
		path := fmt.Sprintf("data/notes/%d.md", w.random.IntN(3))
		verb := pick(w, "add", "add", "add", "add", "replace", "swap", "quit", "delete")
		if verb == "delete" {
			d.discard(path)
			return
		}
		p := d.open("editor", path, 0)
		if p == nil {
			w.t.Fatalf("%s cannot start an editor", d.name)
		}
		switch verb {
		case "quit":
			p.close()
		case "swap":
			unsaved := w.token("unsaved")
			w.ignored = append(w.ignored, unsaved)
			p.ask("swap " + unsaved)
		default:
			line := w.token("note")
			if removed, ok := p.ask(verb + " " + line); ok {
				w.lines[line] = true
				delete(w.lines, removed)
			}
		}
	}}
}

func openEditor(path string) (openFile, error) {
	swap := filepath.Join(filepath.Dir(path), "."+filepath.Base(path)+".swp")
	return openFile{
		close: func() error { return os.Remove(swap) },
		handle: func(request string) (string, error) {
			verb, line, _ := strings.Cut(request, " ")
			if verb == "swap" {
				return "", os.WriteFile(swap, []byte(line), 0o600)
			}
			return save(path, line, verb == "replace")
		},
	}, os.WriteFile(swap, nil, 0o600)
}

// save adds a line to a file, and may remove the first. It holds the old file open for writing until
// the rename. Otherwise sync could rightly replace it after it was read, and the save would overwrite
// lines that the editor never saw.
func save(path, line string, removeFirst bool) (removed string, err error) {
	old, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o644)
	if err != nil {
		return "", err
	}
	defer func() { _ = old.Close() }()
	data, err := io.ReadAll(old)
	if err != nil {
		return "", err
	}
	text := string(data)
	if removeFirst {
		removed, text, _ = strings.Cut(text, "\n")
	}
	temp := fmt.Sprintf("%s.new%d", path, os.Getpid())
	if err := os.WriteFile(temp, []byte(text+line+"\n"), 0o644); err != nil {
		return "", err
	}
	return removed, os.Rename(temp, path)
}
