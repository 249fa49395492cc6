package main

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"tidemark/cli/syncer"
	"tidemark/cli/syncer/drives"
	"tidemark/internal/human"
	"tidemark/shared/drive"
)

type checkOptions struct {
	readData       string
	repair, asJSON bool
}

func newCheckCommand(e *env) *cobra.Command {
	var opts checkOptions
	cmd := &cobra.Command{
		Use:   "check [DIR]",
		Short: "Prove that every file and version in your drives can be read",
		Long: `Check all your drives: that the store has every pack, that each file and version has
its blocks, and that the counts of uses are right. With --read-data it reads the bytes too.

Damage is listed by path, and the exit code is 1. Any device that has the content sends
it again with its next sync. Given a synced folder, the check ends with that sync.`,
		Example: `  tidemark check
  tidemark check --read-data
  tidemark check ~/notes --read-data=10%`,
		Args:        cobra.MaximumNArgs(1),
		Annotations: map[string]string{noAutoCleanup: "yes"},
		RunE:        func(cmd *cobra.Command, args []string) error { return runCheck(cmd.Context(), e, args, opts) },
	}
	cmd.Flags().StringVar(&opts.readData, "read-data", "0%", "read all packs, or with =`SHARE` some at random, as in --read-data=10%")
	cmd.Flag("read-data").NoOptDefVal = "100%"
	cmd.Flags().BoolVar(&opts.repair, "repair", false, "correct the counts of uses, and look for lost blocks in other packs")
	addJSONFlag(cmd, &opts.asJSON)
	return cmd
}

// parseShare reads 10% or 1/10. A bare number could be either a fraction or a percentage.
func parseShare(text string) (float64, error) {
	top, bottom, isFraction := strings.Cut(text, "/")
	if percent, ok := strings.CutSuffix(text, "%"); ok {
		top, bottom, isFraction = percent, "100", true
	}
	n, topErr := strconv.ParseFloat(top, 64)
	of, bottomErr := strconv.ParseFloat(bottom, 64)
	if share := n / of; isFraction && topErr == nil && bottomErr == nil && share >= 0 && share <= 1 {
		return share, nil
	}
	return 0, usagef("--read-data takes a share up to 100%%, as in --read-data=10%% or --read-data=1/10, not %q", text)
}

func runCheck(ctx context.Context, e *env, dirs []string, opts checkOptions) error {
	share, err := parseShare(opts.readData)
	if err != nil {
		return err
	}
	bar := newProgressBar(e.stderr)
	var folder *syncer.Folder
	if len(dirs) > 0 {
		if _, notShare := parseShare(dirs[0]); notShare == nil {
			return usagef("write the share with an equals sign: --read-data=%s", dirs[0])
		} else if folder, _, err = e.openHolder(ctx, dirs[0], bar); err != nil {
			return err
		}
	}
	owner, err := e.drives(ctx, nil)
	if err != nil {
		return err
	}
	checked, err := owner.Check(ctx, drive.CheckRequest{ReadShare: share, Repair: opts.repair})
	if err != nil {
		return syncError(err)
	}
	if opts.asJSON {
		err = e.printJSON(checked)
	} else {
		printCheck(e, checked, opts.repair)
	}
	if err != nil || isSound(checked, opts.repair) {
		return err
	}
	adviseOnDamage(e, checked, opts.repair)
	if folder != nil && len(checked.Damaged) > 0 {
		report, err := folder.CatchUp(ctx)
		if bar.clear(); err != nil {
			return syncError(err)
		}
		e.notef("%s has been synced, and has sent %s. Check again to see what is left.", human.Escape(report.Dir), human.Bytes(report.BytesSent))
	}
	return exitStatus(exitFailed)
}

// isSound takes what a repair was asked to mend, and has mended, for sound.
func isSound(c drives.Checked, repair bool) bool {
	return len(c.Damaged) == 0 && (repair || c.WrongCounts+c.PacksRewritten+c.ExportsDamaged == 0)
}

func counted(n int64, thing string) string {
	return fmt.Sprintf("%d %s", n, human.Plural(int(n), thing))
}

func printCheck(e *env, c drives.Checked, repair bool) {
	for _, d := range c.Damaged {
		which, why := fmt.Sprintf("past version %d", d.Version), "the database is wrong about it"
		if d.Current {
			which = "current"
		}
		if d.Lost {
			why = "its content is missing or damaged in the store"
		}
		e.printf("damaged: drive %s: %s (%s): %s", human.Escape(d.Drive), human.Escape(d.Path), which, why)
	}
	wrong := "wrong: the counts of uses of %s"
	if repair {
		wrong = "mended: the counts of uses of %s"
	}
	for _, finding := range []struct {
		n             int64
		thing, format string
	}{
		{c.WrongCounts, "block", wrong},
		{c.BlocksFound, "lost block", "mended: %s, found in other packs"},
		{c.PacksRewritten, "damaged pack", "mended: %s with no file affected"},
		{c.ExportsDamaged, "object", "damaged: %s of the export, which the next cleanup writes again"},
	} {
		if finding.n > 0 {
			e.printf(finding.format, counted(finding.n, finding.thing))
		}
	}
	read := "no data read"
	if c.PacksRead > 0 {
		read = fmt.Sprintf("%d of them read (%s)", c.PacksRead, human.Bytes(c.BytesRead))
	}
	outcome := "no problem found"
	if !isSound(c, false) {
		outcome = fmt.Sprintf("%d of the files and versions affected", len(c.Damaged))
	}
	e.printf("checked %s, %s and %s, %s: %s", counted(c.Files, "file"), counted(c.Versions, "past version"), counted(c.Packs, "pack"), read, outcome)
}

func adviseOnDamage(e *env, c drives.Checked, repair bool) {
	lost, index := false, c.WrongCounts > 0 && !repair
	for _, d := range c.Damaged {
		lost, index = lost || d.Lost, index || !d.Lost
	}
	if lost {
		e.notef("Run `tidemark sync` on the devices that have these files, and they send them again. To give up what no device has, delete it and run `tidemark purge` on it.")
	}
	switch {
	case index && repair:
		e.notef("The database has lost or altered rows that a repair cannot rebuild. Use `tidemark recover` on a new database; " +
			"or delete the drive, and send it again from a device with `tidemark sync --reset`.")
	case c.Overcounts > 0 && !repair:
		e.notef("Some counts are too high, so the database may have lost files, and cleanup deletes no content for now. `tidemark recover` on a new " +
			"database brings them back. `tidemark check --repair` gives them up, and has the devices send again those that they have.")
	case index && !repair:
		e.notef("Cleanup deletes no content until the database is right. Try `tidemark check --repair`.")
	case lost && !repair:
		e.notef("`tidemark check --repair` looks for other copies in the store.")
	}
}
