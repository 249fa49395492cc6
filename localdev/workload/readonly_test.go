//go:build unix

package workload

import (
	"fmt"
	"os"
	"path"
	"slices"
)

// readOnlyFolder has mode 0555 on the device that made it.
type readOnlyFolder struct {
	path      string
	maker     *device
	discarded bool
}

// newReadOnly makes folders of mode 0555, which other devices add to and delete.
func newReadOnly(w *world) workload {
	var folders []*readOnlyFolder
	add := func(d *device) {
		f := &readOnlyFolder{path: fmt.Sprint("data/readonly/", len(folders)), maker: d}
		line := w.token("sealed")
		d.must("mkdir -p %s; echo %s >%[1]s/first; chmod 555 %[1]s", f.path, line)
		folders, w.lines[line] = append(folders, f), true
	}
	add(w.devices[0])
	return workload{
		step: func(d *device) {
			// The oldest is the likeliest to have arrived.
			i := slices.IndexFunc(folders, func(f *readOnlyFolder) bool { return f.maker != d && !f.discarded })
			line := w.token("sealed")
			switch n := w.random.IntN(4); {
			case i < 0 || n == 0:
				add(d)
			case n == 1:
				folders[i].discarded = d.discard(folders[i].path)
			case d.try("echo %s >>%s/%s", line, folders[i].path, pick(w, "first", "second")):
				w.lines[line] = true
			}
		},
		judge: func(d *device) {
			for _, f := range folders {
				if f.maker != d || f.discarded {
					continue
				}
				info, err := os.Stat(path.Join(d.dir, f.path))
				if err != nil {
					w.failf("modes", "%s: %v", d.name, err)
				} else if info.Mode().Perm() != 0o555 {
					w.failf("modes", "%s has %s as %v, and made it read-only", d.name, f.path, info.Mode())
				}
			}
		},
	}
}
