package bind

import (
	"context"

	"tidemark/cli/syncer/internal/fault"
	"tidemark/shared/drive"
)

// errResetWithChoice comes before the reset, since the choice could be refused only after it.
func errResetWithChoice(dir string) error {
	return fault.Usagef("--reset does not go with --leave-out or --take-in for a folder that is synced already. Nothing was changed. "+
		"Run them one after the other; or run `tidemark unsync %s`, and then sync it with each --leave-out that you want", shellWord(dir))
}

// checkLeftOut refuses to bind a folder to a drive that may lack the folders which it leaves out, or is about to.
// found has no id if there is no drive of that name.
func checkLeftOut(ctx context.Context, config Config, earlier, found drive.Drive, name string) error {
	list, err := config.Store.LeftOut(ctx)
	switch {
	case err != nil:
		return err
	case len(list) > 0 && found.ID != earlier.ID:
		dir, takeIn := shellWord(config.Dir), ""
		for _, path := range list.Paths() {
			takeIn += " --take-in " + shellWord(path)
		}
		return fault.Unsafef("this device leaves folders of drive %q out, so it would not bring them to another or a new drive. Nothing was changed. "+
			"First run `tidemark sync %s%s`, after `tidemark drives undelete` if the drive is deleted. "+
			"If the drive is gone for good, or another device brings those folders, run `tidemark unsync %[2]s` instead: "+
			"the next sync then takes them as they are on this disk, unless you give --leave-out again", earlier.Name, dir, takeIn)
	case found.ID == "" && !config.Choice.Empty():
		return fault.Usagef("there is no drive %q, so nothing was left out or taken in, and none was made. Check the name, or sync the folder first", name)
	}
	return nil
}
