package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/spf13/cobra"

	"tidemark/internal/human"
	"tidemark/shared/api"
	"tidemark/shared/client"
)

// Exit codes.
const (
	exitFailed = 1
	exitUsage  = 2
	exitSafety = 3
)

// usageError is a mistake in the command line.
type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

func usagef(format string, args ...any) error {
	return usageError{fmt.Errorf(format, args...)}
}

// safetyError is a stop that protects the user's data.
type safetyError struct{ error }

func (e safetyError) Unwrap() error { return e.error }

// exitStatus ends the process with a code and no message.
type exitStatus int

func (s exitStatus) Error() string { return fmt.Sprintf("exit status %d", int(s)) }

// report prints err and returns the exit code for it.
func (e *env) report(cmd *cobra.Command, err error) int {
	if err == nil {
		return 0
	}
	if status, ok := errors.AsType[exitStatus](err); ok {
		return int(status)
	}
	if errors.Is(err, context.Canceled) {
		err = errors.New("interrupted; run it again to finish")
	}
	e.notef("tidemark: %s", human.EscapeLines(e.explainOwnership(err).Error()))
	if _, ok := errors.AsType[safetyError](err); ok {
		return exitSafety
	}
	if _, ok := errors.AsType[usageError](err); ok {
		e.notef("See `%s --help`.", cmd.CommandPath())
		return exitUsage
	}
	if p, ok := errors.AsType[*api.Problem](err); ok && p.Code == api.CodeInvalid && p.Status == http.StatusUnprocessableEntity {
		return exitUsage
	}
	if errors.Is(err, client.ErrUnreachable) || api.HasCode(err, api.CodeUnauthorized) {
		e.notef("`tidemark doctor` checks the server and the token.")
	}
	return exitFailed
}

// noSubcommand refuses arguments, taking the first for a misspelt subcommand.
func noSubcommand(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	var names []string
	for _, child := range cmd.Commands() {
		if !child.Hidden {
			names = append(names, child.Name())
		}
	}
	return fmt.Errorf("%q has no command %q; did you mean %q?", cmd.CommandPath(), args[0], human.Nearest(args[0], names))
}
