package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"tidemark/cli/internal/historyimport"
	"tidemark/cli/internal/historystore"
	"tidemark/internal/human"
)

// shownProblems is how many of a file's unreadable entries an error names.
const shownProblems = 5

type importSource struct {
	program historyimport.Program
	file    string
}

type importResult struct {
	Program string `json:"program"`
	File    string `json:"file"`
	historystore.Imported
	// Problems has a sentence for each entry that was left out as unreadable.
	Problems []string `json:"problems,omitempty"`
	// Error is what stopped the import of this file.
	Error string `json:"error,omitempty"`
}

func newBdImportCommand(e *env) *cobra.Command {
	return &cobra.Command{
		Use: "import [zoxide|z|autojump [FILE]]", Short: "Take in the directories that zoxide, z or autojump knows",
		Long: `Take in the directories that zoxide, z or autojump knows, for "bd to". With no
argument it reads each one whose file it finds. The files are left as they are,
and importing one again counts nothing twice.`,
		Example: "  bd import\n  bd import z ~/old-laptop/.z",
		Args:    cobra.MaximumNArgs(2),
		RunE:    func(cmd *cobra.Command, args []string) error { return runImport(cmd.Context(), e, args) },
	}
}

func runImport(ctx context.Context, e *env, args []string) error {
	sources, err := importSources(args)
	if err != nil {
		return err
	}
	s, err := e.settings()
	if err != nil {
		return err
	}
	var results []importResult
	var failures []error
	for _, source := range sources {
		result := importResult{Program: source.program.Name, File: source.file}
		contents, err := source.program.Read(source.file, time.Now())
		if err == nil {
			result.Problems = contents.Problems
			result.Imported, err = historystore.Import(ctx, e.historyConfig(s), contents.Directories)
		}
		if err != nil {
			result.Error = err.Error()
			failures = append(failures, fmt.Errorf("import from %s: %w", result.Program, err))
		} else if !e.asJSON {
			e.printf("%s", result.summary())
		}
		results, failures = append(results, result), append(failures, result.unreadable())
	}
	if e.asJSON {
		failures = append(failures, e.printJSON(results))
	}
	return errors.Join(failures...)
}

func (r importResult) summary() string {
	noun := "directories"
	if r.Imported.Imported == 1 {
		noun = "directory"
	}
	text := fmt.Sprintf("Imported %d %s from %s (%s)", r.Imported.Imported, noun, r.Program, human.Escape(r.File))
	if r.Excluded > 0 {
		text += fmt.Sprintf("; %d excluded", r.Excluded)
	}
	if len(r.Problems) > 0 {
		text += fmt.Sprintf("; %d unreadable", len(r.Problems))
	}
	return text + "."
}

func (r importResult) unreadable() error {
	if len(r.Problems) == 0 {
		return nil
	}
	shown := strings.Join(r.Problems[:min(len(r.Problems), shownProblems)], "\n  ")
	if more := len(r.Problems) - shownProblems; more > 0 {
		shown += fmt.Sprintf("\n  and %d more, which --json lists", more)
	}
	return fmt.Errorf("this was left out of %s; check that the file is %s's, correct it, and import it again:\n  %s", r.File, r.Program, shown)
}

func importSources(args []string) ([]importSource, error) {
	programs := historyimport.Programs()
	if len(args) > 0 {
		programs = slices.DeleteFunc(programs, func(p historyimport.Program) bool { return p.Name != args[0] })
	}
	if len(programs) == 0 {
		return nil, usagef("%q is not zoxide, z or autojump; name the program first, and then its file if need be", args[0])
	} else if len(args) == 2 {
		return []importSource{{programs[0], args[1]}}, nil
	}
	var sources []importSource
	var missing []string
	for _, program := range programs {
		if file, found := program.Find(); found {
			sources = append(sources, importSource{program, file})
		} else {
			missing = append(missing, file)
		}
	}
	if len(sources) == 0 {
		return nil, fmt.Errorf("there is no %s; if the file is elsewhere, use: import PROGRAM FILE", strings.Join(missing, " or "))
	}
	return sources, nil
}
