package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"tidemark/shared/tasks"
)

// onceFlag is text that may be given once. It is nil until then, as an empty
// description differs from none.
type onceFlag struct{ value *string }

func (f *onceFlag) Type() string { return "string" }

func (f *onceFlag) String() string {
	if f.value == nil {
		return ""
	}
	return *f.value
}

func (f *onceFlag) Set(text string) error {
	// Cobra parses the flags twice when it completes a command.
	if f.value != nil && *f.value != text {
		return errors.New("it is given twice, and only `np t a` takes several")
	}
	f.value = &text
	return nil
}

// eachFlag passes on every use of a flag, in order with the other flags.
type eachFlag func(string)

func (f eachFlag) Type() string   { return "string" }
func (f eachFlag) String() string { return "" }

func (f eachFlag) Set(text string) error {
	f(text)
	return nil
}

// statusFlag reads a status in any case, and with a hyphen or a space for the
// underscore.
type statusFlag tasks.Status

const statusNames = "pending, in_progress, completed, failed or cancelled"

func (f *statusFlag) Type() string   { return "string" }
func (f *statusFlag) String() string { return string(*f) }

func (f *statusFlag) Set(text string) error {
	name := strings.NewReplacer("-", "_", " ", "_", "canceled", "cancelled").Replace(strings.ToLower(strings.TrimSpace(text)))
	if !slices.Contains(tasks.Statuses(), tasks.Status(name)) {
		return errors.New("use " + statusNames)
	}
	*f = statusFlag(name)
	return nil
}

// taskFlags collects the repeated -t and -d of `np t a`.
type taskFlags struct {
	titles, descriptions []string
	// after holds, for each description, how many titles came before it.
	after []int
}

func (f *taskFlags) add(cmd *cobra.Command) {
	cmd.Flags().VarP(eachFlag(func(text string) { f.titles = append(f.titles, text) }), "title", "t", "a task's `TITLE`; repeat it for more tasks")
	cmd.Flags().VarP(eachFlag(func(text string) {
		f.descriptions, f.after = append(f.descriptions, text), append(f.after, len(f.titles))
	}), "description", "d", "the `DESCRIPTION` of the title before it")
}

// tasks pairs titles and descriptions in order if there are as many of each.
// Otherwise a description belongs to the title before it.
func (f *taskFlags) tasks() ([]tasks.NewTask, error) {
	list := make([]tasks.NewTask, len(f.titles))
	for i, title := range f.titles {
		list[i].Title = title
	}
	for i, description := range f.descriptions {
		owner := i
		if len(f.descriptions) != len(f.titles) {
			if owner = f.after[i] - 1; owner < 0 || i > 0 && f.after[i-1] == f.after[i] {
				return nil, usagef("the description %.40q has no title of its own; write each task as -t TITLE -d DESCRIPTION", description)
			}
		}
		list[owner].Description = description
	}
	return list, nil
}

// textInFlags refuses arguments. They are usually a title that lacks its flag or
// its quotes.
func textInFlags(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	return fmt.Errorf("%.40q follows no flag; put text in quotes, as in `%s -t \"TITLE\"`", args[0], strings.TrimPrefix(cmd.CommandPath(), "tidemark "))
}
