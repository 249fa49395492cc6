//go:build unix

package workload

import (
	"fmt"
	"os"
	"path"
)

const privateDir = "data/private"

// newPrivate edits and deletes files that only their owner or group may read, in folders that are as
// private and in one that is not. It also makes a public file private. judgeModes knows the others by
// their tokens.
func newPrivate(w *world) workload {
	const tightened = privateDir + "/tightened"
	umasks := map[string]string{"owner": "077", "group": "027"}
	write := func(d *device, kind, dir string, n int) {
		line := w.token(kind)
		if d.try("umask %s; mkdir -p %s; echo %s >>%[2]s/%[4]s-%d.txt", umasks[kind], dir, line, kind, n) {
			w.lines[line] = true
		}
	}
	w.devices[0].must("mkdir -p %s; echo public >%s", privateDir, tightened)
	for _, kind := range []string{"owner", "group"} {
		write(w.devices[0], kind, privateDir+"/"+kind, 0)
	}
	isTightened := false
	return workload{
		step: func(d *device) {
			kind := pick(w, "owner", "owner", "group")
			dir, n := privateDir+"/"+kind, w.random.IntN(2)
			switch w.random.IntN(10) {
			case 0:
				d.discard(pick(w, dir, fmt.Sprintf("%s/%s-%d.txt", dir, kind, n)))
			case 1:
				d.must("chmod 600 %s", tightened)
				isTightened = true
			default:
				write(d, kind, pick(w, dir, privateDir), n)
			}
		},
		judge: func(d *device) {
			info, err := os.Stat(path.Join(d.dir, tightened))
			if err != nil {
				w.failf("modes", "%s: %v", d.name, err)
			} else if isTightened && info.Mode()&0o077 != 0 {
				w.failf("modes", "%s has %s as %v after a chmod 600", d.name, tightened, info.Mode())
			}
		},
	}
}
