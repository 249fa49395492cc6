package dircheck

import (
	"os"
	"os/exec"
	"path"
	"strings"
	"sync"
	"time"
)

// maxLinks is the number of links that Linux follows in one path.
const maxLinks = 40

// fuseMounts guards against a FUSE server, such as sshfs, that has taken a request
// and does not answer. Linux then lets nothing end the thread that asked, so its
// process could not exit and the shell would wait for ever. The first request to
// each such mount is therefore left to a process that nobody has to wait for.
type fuseMounts struct {
	// byPoint has an entry for each mount point. It is empty where there is no /proc.
	byPoint func() map[string]*fuseMount
}

type fuseMount struct {
	once  sync.Once
	alive bool
}

func newFUSEMounts() fuseMounts {
	return fuseMounts{byPoint: sync.OnceValue(func() map[string]*fuseMount {
		table, _ := os.ReadFile("/proc/self/mounts")
		mounts := map[string]*fuseMount{}
		for line := range strings.Lines(string(table)) {
			fields := strings.SplitN(line, " ", 4)
			if len(fields) == 4 && (fields[2] == "fuse" || strings.HasPrefix(fields[2], "fuse.")) {
				mounts[strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`).Replace(fields[1])] = &fuseMount{}
			}
		}
		return mounts
	})}
}

// answer reports whether each FUSE mount on the way to dir answers. It follows
// links itself, so as to know of a mount before it steps into it.
func (f fuseMounts) answer(dir string) bool {
	mounts := f.byPoint()
	if len(mounts) == 0 {
		return true
	}
	at, rest := "/", dir
	for links := 0; rest != "" && links <= maxLinks; {
		var name string
		name, rest, _ = strings.Cut(rest, "/")
		next := path.Join(at, name)
		if m := mounts[next]; m != nil {
			m.once.Do(func() { m.alive = answersChild(next + "/" + rest) })
			if !m.alive {
				return false
			}
		}
		target, err := os.Readlink(next)
		if err != nil {
			at = next
			continue
		}
		if path.IsAbs(target) {
			at = "/"
		}
		rest, links = target+"/"+rest, links+1
	}
	return true
}

// answersChild has another process look dir up and ask for the figures of its file
// system, which the kernel does not cache. An error is an answer too.
func answersChild(dir string) bool {
	cmd := exec.Command("stat", "-f", dir)
	cmd.Dir = "/"
	if cmd.Start() != nil {
		return true // the caller's own look still has its deadline
	}
	ended := make(chan struct{})
	go func() {
		_ = cmd.Wait()
		close(ended)
	}()
	select {
	case <-ended:
		return true
	// This comes a little early, so that the child is told to end before this process does.
	case <-time.After(Deadline - 2*slow):
		_ = cmd.Process.Kill()
		return false
	}
}
