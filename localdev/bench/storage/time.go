package main

import (
	"context"
	"fmt"
	"time"

	"tidemark/internal/human"
	"tidemark/localdev/bench/internal/rig"
)

const timeCaption = `Medians of %s. Tidemark's times include making or joining the drive, except under "joined
beforehand", where each device has synced an empty folder. restic's leave out its init, and include the
key derivation that each of its commands does.

`

// times has one contender's figures for one work, one for each round.
type times struct{ up, down []time.Duration }

func measureTime(ctx context.Context, opts options) error {
	var contenders []contender
	for _, c := range opts.contenders {
		contenders = append(contenders, c)
		if c.kind == encryptedDrive {
			c.title, c.joinFirst = c.title+", joined beforehand", true
			contenders = append(contenders, c)
		}
	}
	fmt.Printf(timeCaption, human.Count(opts.rounds, "round"))
	printHeader("Time", contenders)
	for _, w := range opts.choose(goTree(opts.sizes.subtree), randomFile(opts.sizes.large)) {
		results := make([]times, len(contenders))
		for range opts.rounds {
			for i, c := range contenders {
				if err := c.try(ctx, func(t *trial) error { return results[i].addRound(ctx, t, w) }); err != nil {
					return fmt.Errorf("%s: %w", w.title, err)
				}
			}
		}
		printTimes(w, results)
	}
	fmt.Println()
	return nil
}

func (ts *times) addRound(ctx context.Context, t *trial, w work) error {
	up, down, err := t.carry(ctx, w.fill)
	ts.up, ts.down = append(ts.up, up.Took), append(ts.down, down.Took)
	return err
}

func printTimes(w work, results []times) {
	var up, down []string
	for _, ts := range results {
		up, down = append(up, rig.Seconds(rig.Median(ts.up))), append(down, rig.Seconds(rig.Median(ts.down)))
	}
	printRow(w.title+": first upload", up)
	printRow(w.title+": first download", down)
}
