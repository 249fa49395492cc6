package rig

import (
	"fmt"
	"os"
	"runtime/debug"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// CPUTime reads the CPU clock of a running process, which counts all of its threads in nanoseconds.
func CPUTime(pid int) (time.Duration, error) {
	// This is the id that clock_getcpuclockid(3) returns.
	const schedulerClock = 2
	var now unix.Timespec
	if err := unix.ClockGettime(int32(^pid<<3|schedulerClock), &now); err != nil {
		return 0, fmt.Errorf("read the CPU clock of process %d: %w", pid, err)
	}
	return time.Duration(now.Nano()), nil
}

// ResidentPeak returns the most memory that a running process has held since it began its program.
func ResidentPeak(pid int) (int64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	var kib int64
	if _, err := fmt.Sscan(rest, &kib); err != nil {
		return 0, fmt.Errorf("read VmHWM of process %d: %w", pid, err)
	}
	return kib << 10, nil
}

// ResetOwnPeak shrinks the benchmark, has the kernel forget its peak, and returns its size. The
// peak that is reported for a child which has exited starts from that of its parent.
func ResetOwnPeak() (int64, error) {
	debug.FreeOSMemory()
	const resetPeak = "5"
	if err := os.WriteFile("/proc/self/clear_refs", []byte(resetPeak), 0); err != nil {
		return 0, err
	}
	return ResidentPeak(os.Getpid())
}
