package main

import (
	"context"
	"fmt"
	"strings"

	"tidemark/localdev/bench/internal/rig"
)

type kind int

const (
	baselineDrive kind = iota
	plainDrive
	encryptedDrive
	resticRepository
)

// contender is a column of a table.
type contender struct {
	title string
	kind  kind
	// binary is the build of Tidemark that is both server and client.
	binary string
	// joinFirst has both devices make or join the drive on empty folders, before the work.
	joinFirst bool
	// countRequests puts a proxy before restic, which does not report what it sends. It costs time.
	countRequests bool
}

// chooseContenders takes names with commas between them. A baseline, if there is one, comes first.
func chooseContenders(names, binary, baseline string) ([]contender, error) {
	var chosen []contender
	if baseline != "" {
		chosen = append(chosen, contender{title: "Baseline", kind: baselineDrive, binary: baseline})
	}
	for name := range strings.SplitSeq(names, ",") {
		switch name {
		case "plain":
			chosen = append(chosen, contender{title: "Plain", kind: plainDrive, binary: binary})
		case "encrypted":
			chosen = append(chosen, contender{title: "Encrypted", kind: encryptedDrive, binary: binary})
		case "restic":
			chosen = append(chosen, contender{title: "restic", kind: resticRepository})
		default:
			return nil, fmt.Errorf("there is no contender %q; choose from plain, encrypted and restic, and give a baseline with -baseline", name)
		}
	}
	return chosen, nil
}

// try gives the contender a turn on servers of its own, and then removes all its data.
func (c contender) try(ctx context.Context, use func(*trial) error) error {
	err := rig.With(ctx, c.binary, func(r *rig.Rig) error {
		t, err := startTrial(ctx, r, c)
		if err != nil {
			return err
		}
		return use(t)
	})
	if err != nil {
		return fmt.Errorf("%s: %w", c.title, err)
	}
	return nil
}
