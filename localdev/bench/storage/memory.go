package main

import (
	"context"
	"fmt"

	"tidemark/internal/human"
)

const memoryCaption = `The command's peak resident memory, in one round. Each run is its device's first, so an encrypted
drive's figures include the key derivation.

`

func measureMemory(ctx context.Context, opts options) error {
	var contenders []contender
	for _, c := range opts.contenders {
		if c.kind == plainDrive || c.kind == encryptedDrive {
			contenders = append(contenders, c)
		}
	}
	if len(contenders) == 0 {
		return nil
	}
	fmt.Print(memoryCaption)
	printHeader("Memory", contenders)
	for _, w := range []work{randomFile(opts.sizes.large), randomFile(opts.sizes.huge)} {
		var ups, downs []string
		for _, c := range contenders {
			err := c.try(ctx, func(t *trial) error {
				up, down, err := t.carry(ctx, w.fill)
				if err == nil {
					ups, downs = append(ups, peakCell(up)), append(downs, peakCell(down))
				}
				return err
			})
			if err != nil {
				return fmt.Errorf("%s: %w", w.title, err)
			}
		}
		printRow(w.title+": upload", ups)
		printRow(w.title+": download", downs)
	}
	fmt.Println()
	return nil
}

func peakCell(t transfer) string {
	if t.PeakMemory() <= t.floor {
		return "at most " + human.Bytes(t.floor)
	}
	return human.Bytes(t.PeakMemory())
}
