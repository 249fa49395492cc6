package jobrun

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"time"

	"tidemark/shared/cleanup"
	"tidemark/shared/runs"
)

// stopGrace is how long a command that is out of time has between SIGTERM and
// SIGKILL, and how long its output may then stand still.
const stopGrace = 5 * time.Second

// child is a wrapped command.
type child struct {
	config  Config
	signals <-chan os.Signal
	output  *output
	cmd     *exec.Cmd
	// group and deadline are set only if there is a timeout.
	group    *group
	deadline time.Time
}

func runChild(config Config, signals <-chan os.Signal) outcome {
	c := &child{config: config, signals: signals, output: newOutput(config)}
	if config.Timeout > 0 {
		c.group, c.deadline = newGroup(), time.Now().Add(config.Timeout)
		defer c.group.close()
	}
	if err := c.start(); err != nil {
		return notStarted(err)
	}
	result := c.awaitExit()
	c.awaitOutput(&result)
	result.tail = c.output.tail.String()
	return result
}

// start starts the command with its output passing through this process.
func (c *child) start() error {
	var pipes []*os.File
	for _, s := range c.output.streams {
		pipe, err := c.output.open(s)
		if err != nil {
			return err
		}
		defer func() { _ = pipe.Close() }()
		pipes = append(pipes, pipe)
	}
	start := func(argv []string) error {
		c.cmd = exec.Command(argv[0], argv[1:]...)
		if errors.Is(c.cmd.Err, exec.ErrDot) {
			c.cmd.Err = nil // the user's PATH asks for it, and a shell would obey
		}
		c.cmd.Stdin, c.cmd.Stdout, c.cmd.Stderr = c.config.Stdin, pipes[0], pipes[len(pipes)-1]
		if c.group != nil {
			return c.group.start(c.cmd)
		}
		return c.cmd.Start()
	}
	err := start(c.config.Argv)
	if errors.Is(err, syscall.ENOEXEC) {
		// A script with no #! line goes to sh, as it does from cron or a shell.
		err = start(append([]string{"/bin/sh", c.cmd.Path}, c.config.Argv[1:]...))
	}
	return err
}

// awaitExit passes signals on until the command ends, and ends it at the deadline.
func (c *child) awaitExit() outcome {
	exited := make(chan error, 1)
	go func() { exited <- c.cmd.Wait() }()
	var expired <-chan time.Time
	if c.group != nil {
		expired = time.After(time.Until(c.deadline))
	}
	stopped := false
	for {
		select {
		case s := <-c.signals:
			stopped = stopped || isStopSignal(s)
			c.forward(s)
		case err := <-exited:
			return outcomeOf(c.cmd.ProcessState, err, stopped, c.config.OKExits)
		case <-expired:
			c.group.terminate(stopGrace)
			result := outcome{ended: time.Now()}
			result.addTimeout(fmt.Sprintf("timed out after %s", cleanup.Duration(c.config.Timeout)))
			return result
		}
	}
}

// forward ignores errors, which mean that the command has just ended.
func (c *child) forward(s os.Signal) {
	switch {
	case c.group != nil && isStopSignal(s):
		// What was sent to the wrapper's whole group would have reached them all.
		c.group.signal(s)
	case !terminalDelivers(s):
		_ = c.cmd.Process.Signal(s)
	}
}

// awaitOutput waits until all that the command wrote has been passed on. After
// the deadline or a signal to stop, it waits only while the output moves. A second
// signal ends the wait at once. A wait that ends early is a failure.
func (c *child) awaitOutput(result *outcome) {
	finished, succeeded := make(chan error, 1), result.status == runs.Completed
	go func() { finished <- c.output.finish(succeeded) }()
	ticker := time.NewTicker(stopGrace)
	defer ticker.Stop()
	written := c.output.written()
	var stop os.Signal
	for {
		select {
		case err := <-finished:
			if err != nil {
				result.addLostOutput(err)
			}
			return
		case s := <-c.signals:
			switch {
			case !isStopSignal(s):
			case stop != nil:
				result.addInterruption(s)
				return
			default:
				// It may be the one that ended the command, whose last words are still to come.
				stop = s
				ticker.Reset(time.Second)
			}
		case now := <-ticker.C:
			before := written
			written = c.output.written()
			switch {
			case written > before:
			case stop != nil:
				result.addInterruption(stop)
				return
			case c.group != nil && now.After(c.deadline):
				result.addTimeout("output was lost: nothing read it within the timeout")
				return
			}
		}
	}
}
