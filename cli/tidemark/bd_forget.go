package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"tidemark/cli/internal/dircheck"
	"tidemark/cli/internal/exclusion"
	"tidemark/cli/internal/historystore"
	"tidemark/internal/human"
)

func newBdForgetCommand(e *env) *cobra.Command {
	var force bool
	cmd := &cobra.Command{
		Use: "forget DIR...", Short: "Delete directories, and all below them, from the history of every session",
		Long: `Delete directories, and all below them, from the history of every session. They
need not exist any more. A later cd is recorded again, unless TIDEMARK_EXCLUDE
names the directory.`,
		Example: "  bd forget .\n  bd forget ~/private\n  bd forget --force /    # all history",
		RunE:    func(cmd *cobra.Command, args []string) error { return runForget(cmd.Context(), e, args, force) },
	}
	cmd.Flags().BoolVar(&force, "force", false, "allow the home directory, or one above it")
	return cmd
}

func runForget(ctx context.Context, e *env, args []string, force bool) error {
	if len(args) == 0 {
		return usagef("name a directory to forget; . is the current one")
	}
	disk, home := dircheck.New(), filepath.Clean(os.Getenv("HOME"))
	var named, dirs []string
	for _, arg := range args {
		dir, err := absoluteDir(disk, arg, home)
		if err != nil {
			return err
		}
		named = append(named, dir)
		dirs = append(dirs, exclusion.Spellings(disk, dir)...)
	}
	homes := exclusion.Spellings(disk, home)
	for _, dir := range dirs {
		holdsHome := slices.ContainsFunc(homes, func(home string) bool { return historystore.Within(home, dir) })
		if !force && (dir == "/" || holdsHome) {
			return safetyError{fmt.Errorf("this would forget all that is below %q, your home directory included; add --force if you mean that", dir)}
		}
	}
	s, err := e.settings()
	if err != nil {
		return err
	}
	forgotten, err := historystore.Forget(ctx, e.historyConfig(s), dirs)
	if err != nil {
		return fmt.Errorf("not all is forgotten, so run this again once the cause is gone:\n%w", err)
	}
	if forgotten.Silent != "" {
		e.warnf("%s does not answer, so it is kept even if a link leads from it to what you named", shownDir(forgotten.Silent))
	}
	var unknown []string
	for _, dir := range named {
		if !forgotten.Found(exclusion.Spellings(disk, dir)) {
			unknown = append(unknown, fmt.Sprintf("%q", dir))
		} else if !e.asJSON {
			e.printf("Forgot %s and all below it.", human.Escape(dir))
		}
	}
	if e.asJSON {
		err = e.printJSON(forgotten)
	}
	if len(unknown) > 0 {
		return fmt.Errorf("the history has nothing at or below %s; give the path as `bd ls` or `bd pick` shows it", strings.Join(unknown, " or "))
	}
	return err
}

// absoluteDir reads a path as cd would, with a leading ~ as `bd ls` prints it.
func absoluteDir(disk *dircheck.Checker, arg, home string) (string, error) {
	switch {
	case arg == "":
		return "", usagef("the name of a directory is empty")
	case filepath.IsAbs(arg):
		return filepath.Clean(arg), nil
	case historystore.Within(arg, "~") && filepath.IsAbs(home):
		return filepath.Join(home, arg[1:]), nil
	}
	working := disk.Working()
	if working == "" {
		return "", usagef("the current directory is gone, so give the whole path of %q", arg)
	}
	return filepath.Join(working, arg), nil
}
