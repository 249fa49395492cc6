//go:build unix

package workload

import (
	"fmt"
	"strings"
)

// gitEnv keeps the machine's settings out, and git from working in the background.
var gitEnv = []string{
	"GIT_CONFIG_NOSYSTEM=1", "GIT_AUTHOR_NAME=Tester", "GIT_AUTHOR_EMAIL=tester@example.com",
	"GIT_COMMITTER_NAME=Tester", "GIT_COMMITTER_EMAIL=tester@example.com",
	"GIT_CONFIG_COUNT=2", "GIT_CONFIG_KEY_0=gc.auto", "GIT_CONFIG_VALUE_0=0", "GIT_CONFIG_KEY_1=maintenance.auto", "GIT_CONFIG_VALUE_1=false",
}

// repository is used on every device. No command here takes a commit off a branch, or prunes a recent
// object. Any may fail while a sync is half done, and has then promised nothing. The working tree is
// not judged for lost lines, since stash, switch and clean remove some.
type repository struct {
	w        *world
	dir      string
	branches []string
	// commits has the subjects of the acknowledged commits.
	commits []string
}

func newGit(w *world) workload {
	r := &repository{w: w, dir: pick(w, ".", "project"), branches: []string{"main"}}
	w.devices[0].must("git init -q -b main %s", r.dir)
	if !r.commit(w.devices[0]) {
		w.t.Fatal("the first commit failed")
	}
	return workload{step: r.step, judge: r.judge}
}

func (r *repository) commit(d *device) bool {
	subject, name := r.w.token("commit"), fmt.Sprintf("src/%d.txt", r.w.random.IntN(4))
	ok := d.try("cd %s; mkdir -p src; echo %s >>%s; git add %[3]s; git commit -qm %[2]s", r.dir, subject, name)
	if ok {
		r.commits = append(r.commits, subject)
	}
	return ok
}

func (r *repository) step(d *device) {
	switch n := r.w.random.IntN(16); {
	case n < 7:
		r.commit(d)
	case n == 7:
		branch := fmt.Sprint("topic/", len(r.branches))
		r.branches = append(r.branches, branch)
		d.try("cd %s; %s %s", r.dir, pick(r.w, "git branch", "git switch -qc"), branch)
	case n == 8:
		d.try("cd %s; git switch -q %s", r.dir, pick(r.w, r.branches...))
	default:
		d.try("cd %s; %s", r.dir, pick(r.w,
			"git status --short", "git status --short", "git gc -q", "git pack-refs --all",
			"git clean -qfd -e /data -e /.tidemarkignore", // The exceptions are the other workloads' files.
			"echo unfinished >>src/0.txt; git stash -q"))
	}
}

func (r *repository) judge(d *device) {
	if output, code := d.run("git", "-C", r.dir, "fsck", "--full", "--no-dangling", "--no-progress"); code != 0 || output != "" {
		r.w.failf("fsck", "on %s, exit %d:\n%s", d.name, code, output)
	}
	output, code := d.run("git", "-C", r.dir, "log", "--glob=refs/*", "--format=%s")
	if code != 0 {
		r.w.failf("commits", "on %s, git log exits with %d:\n%s", d.name, code, output)
		return
	}
	reachable := map[string]bool{}
	for subject := range strings.SplitSeq(output, "\n") {
		reachable[subject] = true
	}
	if lost := missing(r.commits, reachable); len(lost) > 0 {
		graph, _ := d.run("git", "-C", r.dir, "log", "--all", "--reflog", "--graph", "--format=%h %s%d")
		r.w.failf("commits", "on %s, no ref reaches %v:\n%s", d.name, lost, graph)
	}
}
