package shell

import (
	"errors"
	"os"

	"tidemark/cli/shell/internal/spool"
)

// Spools sums up the spool folder.
type Spools struct {
	// Running counts the shells that have the hook.
	Running int
	// Records counts what the spools hold.
	Records int
}

// Inspect does what the hook does, aloud: it returns the reason why a spool in
// dir could not be written or read.
func Inspect(dir string) (Spools, error) {
	var sum Spools
	files, err := spool.List(dir)
	if err != nil {
		return sum, err
	}
	for _, file := range files {
		contents, err := file.Read()
		if err != nil {
			return sum, err
		}
		sum.Records += len(contents.Records)
		if file.Ended() {
			continue
		}
		sum.Running++
		if err := file.CheckWritable(); err != nil && !errors.Is(err, os.ErrNotExist) {
			return sum, err
		}
	}
	probe, err := os.CreateTemp(dir, ".probe-*")
	if err != nil {
		return sum, err
	}
	_, err = probe.Write(make([]byte, 8<<10))
	return sum, errors.Join(err, probe.Close(), os.Remove(probe.Name()))
}
