//go:build unix

package workload

import (
	"fmt"
	"os"
)

// newAppenders writes logs through descriptors that stay open across syncs.
func newAppenders(w *world) workload {
	w.devices[0].must("mkdir -p data/logs; echo start >data/logs/0.log")
	return workload{step: func(d *device) {
		p := d.open("append", pick(w, "data/logs/0.log", "data/logs/1.log"), 0)
		if p == nil {
			w.t.Fatalf("%s cannot open a log", d.name)
		}
		line := w.token("log")
		if _, ok := p.ask(line); ok {
			w.lines[line] = true
		}
		if w.random.IntN(4) == 0 {
			p.close()
		}
	}}
}

func openAppender(path string) (openFile, error) {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o644)
	if err != nil {
		return openFile{}, err
	}
	return openFile{close: f.Close, handle: func(line string) (string, error) {
		_, err := fmt.Fprintln(f, line)
		return "", err
	}}, nil
}
