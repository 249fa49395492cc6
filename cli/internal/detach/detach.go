// Package detach starts processes that outlive the command.
package detach

import "os/exec"

// Start starts cmd out of reach of the terminal's signals, and does not wait for it.
func Start(cmd *exec.Cmd) error {
	cmd.SysProcAttr = attributes()
	if err := cmd.Start(); err != nil {
		return err
	}
	return cmd.Process.Release()
}
