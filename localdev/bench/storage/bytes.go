package main

import (
	"context"
	"fmt"
	"slices"

	"tidemark/internal/human"
	"tidemark/localdev/bench/internal/rig"
)

const bytesCaption = `Medians of %s. "Stored" is the growth of the bucket, and "received" is what a second device
that was in sync fetches. Edits are summed, and leave out the first upload. Tidemark's sent and received are
those of sync --json: traffic with the bucket, without the names and block lists that go to its database.
restic keeps those in the bucket. Its sent is the bodies of its requests, counted by a proxy.

`

// byteCounts has one contender's figures for one work, one for each round.
type byteCounts struct{ stored, sent, received []int64 }

func measureBytes(ctx context.Context, opts options) error {
	contenders := slices.Clone(opts.contenders)
	for i := range contenders {
		contenders[i].joinFirst, contenders[i].countRequests = true, true
	}
	fmt.Printf(bytesCaption, human.Count(opts.rounds, "round"))
	printHeader("Bytes", contenders)
	for _, w := range opts.choose(goTree(opts.sizes.subtree), insertedBytes(opts.sizes.edited), updatedRows(opts.sizes.database), randomFile(opts.sizes.large)) {
		counts := make([]byteCounts, len(contenders))
		for range opts.rounds {
			for i, c := range contenders {
				if err := c.try(ctx, func(t *trial) error { return counts[i].addRound(ctx, t, w) }); err != nil {
					return fmt.Errorf("%s: %w", w.title, err)
				}
			}
		}
		printBytes(w, contenders, counts)
	}
	fmt.Println()
	return nil
}

// addRound counts the work's edits, or its first upload if it has none.
func (b *byteCounts) addRound(ctx context.Context, t *trial, w work) error {
	counted := []change{w.fill}
	if len(w.edits) > 0 {
		if _, _, err := t.carry(ctx, w.fill); err != nil {
			return err
		}
		counted = w.edits
	}
	var stored, sent, received int64
	for _, write := range counted {
		up, down, err := t.carry(ctx, write)
		if err != nil {
			return err
		}
		stored, sent, received = stored+up.stored, sent+up.sent, received+down.received
	}
	b.stored, b.sent, b.received = append(b.stored, stored), append(b.sent, sent), append(b.received, received)
	return nil
}

func printBytes(w work, contenders []contender, counts []byteCounts) {
	var stored, sent, received []string
	for i, c := range contenders {
		cell := human.Bytes(rig.Median(counts[i].stored))
		if first := rig.Median(counts[0].stored); i > 0 {
			cell += fmt.Sprintf(" (%.1f%%)", 100*float64(rig.Median(counts[i].stored))/float64(first))
		}
		stored = append(stored, cell)
		sent = append(sent, human.Bytes(rig.Median(counts[i].sent)))
		if c.kind == resticRepository {
			received = append(received, "–")
		} else {
			received = append(received, human.Bytes(rig.Median(counts[i].received)))
		}
	}
	printRow(w.title+": stored", stored)
	printRow(w.title+": sent", sent)
	printRow(w.title+": received", received)
}
