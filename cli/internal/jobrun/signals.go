package jobrun

import (
	"os"
	"os/signal"
	"syscall"
)

// catchSignals leaves ignored signals alone, so that nohup reaches the command.
func catchSignals() (signals <-chan os.Signal, release func()) {
	caught, pipe := make(chan os.Signal, 16), make(chan os.Signal, 1)
	for _, s := range forwardedSignals() {
		if !signal.Ignored(s) {
			signal.Notify(caught, s)
		}
	}
	// Otherwise a reader that leaves would end this process before it records.
	signal.Notify(pipe, syscall.SIGPIPE)
	return caught, func() {
		signal.Stop(caught)
		signal.Stop(pipe)
	}
}

func isStopSignal(s os.Signal) bool {
	return s == syscall.SIGINT || s == syscall.SIGTERM || s == syscall.SIGHUP || s == syscall.SIGQUIT
}
