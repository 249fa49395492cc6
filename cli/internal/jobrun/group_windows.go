package jobrun

import (
	"os"
	"os/exec"
	"time"
)

// group is only the command itself, since Windows cannot signal a group.
type group struct {
	process *os.Process
}

func newGroup() *group { return &group{} }

func (g *group) start(cmd *exec.Cmd) error {
	err := cmd.Start()
	g.process = cmd.Process
	return err
}

// signal does nothing, since a console sends Ctrl-C to all its processes.
func (g *group) signal(os.Signal) {}

func (g *group) terminate(time.Duration) { _ = g.process.Kill() }

func (g *group) close() {}
