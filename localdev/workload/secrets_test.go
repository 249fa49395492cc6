//go:build unix

package workload

import "fmt"

// project is a folder whose secrets are ignored by an anchored rule at the top of the synced folder,
// by a rule for any depth, and by a rule of its own. One device renames it and keeps no secret in it,
// so no user ever moves a secret from under its rule.
type project struct {
	renamer *device
	// first is the path that the anchored rule names. outer and inner are its names now.
	first, outer, inner string
}

func newSecrets(w *world) workload {
	var projects []*project
	w.devices[0].must("echo '*.key' >.tidemarkignore")
	for i := range 4 {
		p := &project{renamer: pick(w, w.devices...), outer: fmt.Sprint("data/projects/p", i), inner: "app"}
		p.first = p.outer + "/" + p.inner
		w.devices[0].must("mkdir -p %s; echo /%[1]s/.env >>.tidemarkignore; echo /local.cfg >%[1]s/.tidemarkignore; echo %s >%[1]s/main.py",
			p.first, w.token("code"))
		projects = append(projects, p)
	}
	w.rest() // A secret is one only where its rule has arrived.

	kept := map[*device][]string{}
	hide := func(d *device, path string) {
		secret := w.token("secret")
		w.ignored = append(w.ignored, secret)
		if d.try("echo %s >>%s", secret, path) {
			kept[d] = append(kept[d], secret)
		}
	}
	for _, p := range projects {
		for _, d := range w.devices {
			if d != p.renamer {
				hide(d, p.first+"/"+pick(w, ".env", ".env", "local.cfg"))
			}
		}
	}
	return workload{
		step: func(d *device) {
			if p := pick(w, projects...); d == p.renamer {
				p.rename(w)
			} else {
				hide(d, p.first+"/"+pick(w, ".env", "id.key"))
			}
		},
		judge: func(d *device) {
			if lost := missing(kept[d], w.tokensIn(d.dir)); len(lost) > 0 {
				w.failf("lines", "%s has lost its ignored %v", d.name, lost)
			}
		},
	}
}

// rename gives the project's folder, or the one around it, a name that it never had.
func (p *project) rename(w *world) {
	if w.random.IntN(2) == 0 {
		if p.renamer.try("mv %s %[1]sx", p.outer) {
			p.outer += "x"
		}
	} else if p.renamer.try("mv %s/%s %[1]s/%[2]sx", p.outer, p.inner) {
		p.inner += "x"
	}
}
