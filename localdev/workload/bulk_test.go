//go:build unix

package workload

// newBulk fills and removes a folder with more files than all the others, as a package manager does.
// Its removal trips the delete guard, which no watcher may die of.
func newBulk(w *world) workload {
	const dir = "data/node_modules"
	fill := func(d *device) {
		d.try("mkdir -p %s; for i in $(seq 150); do echo %s $i >%[1]s/$i.js; done", dir, w.token("module"))
	}
	fill(w.devices[0])
	filled := true
	// A single device does both, or most of the files would be conflict copies.
	return workload{step: func(d *device) {
		if d != w.devices[0] {
			return
		}
		if filled {
			d.try("rm -rf %s", dir)
		} else {
			fill(d)
		}
		filled = !filled
	}}
}
