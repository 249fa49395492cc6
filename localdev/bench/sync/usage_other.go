//go:build !linux

package main

import (
	"errors"
	"time"
)

var errNeedsLinux = errors.New("measuring a running process needs Linux; leave this part out with -parts")

func cpuTime(int) (time.Duration, error) { return 0, errNeedsLinux }

func residentPeak(int) (int64, error) { return 0, errNeedsLinux }

func resetOwnPeak() (int64, error) { return 0, nil }
