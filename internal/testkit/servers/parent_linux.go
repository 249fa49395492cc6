package servers

import "syscall"

// dieWithParent keeps a crashed test from leaving its servers running.
func dieWithParent() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
}
