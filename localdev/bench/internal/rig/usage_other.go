//go:build !linux

package rig

import (
	"errors"
	"time"
)

var errNeedsLinux = errors.New("measuring a running process needs Linux; leave this part out with -parts")

// CPUTime needs Linux.
func CPUTime(int) (time.Duration, error) { return 0, errNeedsLinux }

// ResidentPeak needs Linux.
func ResidentPeak(int) (int64, error) { return 0, errNeedsLinux }

// ResetOwnPeak does nothing, and returns 0 for a size that is not known.
func ResetOwnPeak() (int64, error) { return 0, nil }
