package jobrun

import "os"

func forwardedSignals() []os.Signal { return []os.Signal{os.Interrupt} }

// terminalDelivers is true because a console sends Ctrl-C to all its processes.
func terminalDelivers(os.Signal) bool { return true }
