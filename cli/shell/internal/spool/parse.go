// Package spool reads the files that the shell hooks append to.
//
// A record is
//
//	NUL "v1 " NUMBER " " TIME " " SESSION NUL PATH NUL NEWLINE
//
// No path holds a NUL, so a record that a full disk cut short is recognised, and
// costs nothing but itself.
package spool

import (
	"strconv"
	"strings"
	"time"
)

// Record is one change of directory.
type Record struct {
	// Number rises with each record that a shell writes.
	Number int64
	// At is zero where the shell has no clock.
	At time.Time
	// Session is empty for the shell's own.
	Session string
	Dir     string
}

// Parse returns the whole records of a spool, in order of rising number.
func Parse(data string) []Record {
	var records []Record
	var last int64
	for {
		_, rest, found := strings.Cut(data, "\x00v1 ")
		if !found {
			return records
		}
		data = rest
		header, rest, _ := strings.Cut(rest, "\x00")
		dir, rest, _ := strings.Cut(rest, "\x00")
		fields := strings.SplitN(header, " ", 3)
		if len(fields) < 3 || !strings.HasPrefix(dir, "/") || !strings.HasPrefix(rest, "\n") {
			continue
		}
		if number, err := strconv.ParseInt(fields[0], 10, 64); err == nil && number > last {
			records, last = append(records, Record{Number: number, At: parseTime(fields[1]), Session: fields[2], Dir: dir}), number
		}
	}
}

// parseTime reads Unix seconds, whose fraction bash marks as the locale does.
func parseTime(text string) time.Time {
	seconds, err := strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64)
	if err != nil || !(seconds > 0 && seconds < 1<<33) {
		return time.Time{}
	}
	return time.UnixMicro(int64(seconds * 1e6))
}
