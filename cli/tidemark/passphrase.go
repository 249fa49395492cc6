package main

import (
	"context"
	"fmt"
	"os"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"tidemark/cli/syncer"
	"tidemark/internal/human"
)

// These are read from the environment alone. A settings file is no place for them.
const (
	passphraseVariable    = "TIDEMARK_PASSPHRASE"
	newPassphraseVariable = "TIDEMARK_NEW_PASSPHRASE"
)

type passphraseOptions struct{ recoveryKey, asJSON bool }

type passphraseResult struct {
	Drive       string `json:"drive"`
	RecoveryKey string `json:"recovery_key,omitempty"`
}

func newPassphraseCommand(e *env) *cobra.Command {
	var opts passphraseOptions
	cmd := &cobra.Command{
		Use:   "passphrase DIR",
		Short: "Change the passphrase of an encrypted drive",
		Long: `Change the passphrase of the encrypted drive that a folder syncs with. It asks for
the new one, or reads ` + newPassphraseVariable + `. The old one is not needed, since
this machine has the drive's key. No file is sent again, and other devices carry on.`,
		Example: `  tidemark passphrase ~/notes
  tidemark passphrase ~/notes --recovery-key`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return runPassphrase(cmd.Context(), e, args[0], opts) },
	}
	cmd.Flags().BoolVar(&opts.recoveryKey, "recovery-key", false, "replace the recovery key instead, and show the new one")
	addJSONFlag(cmd, &opts.asJSON)
	return cmd
}

func runPassphrase(ctx context.Context, e *env, dir string, opts passphraseOptions) error {
	folder, _, err := e.openHolder(ctx, dir, nil)
	if err != nil {
		return err
	}
	var result passphraseResult
	if opts.recoveryKey {
		result.Drive, result.RecoveryKey, err = folder.ReplaceRecoveryKey(ctx)
	} else {
		result.Drive, err = folder.SetPassphrase(ctx, func(driveName string) (string, error) {
			if passphrase := e.passphraseIn(newPassphraseVariable); passphrase != "" {
				e.warnIfShort(passphrase)
				return passphrase, nil
			} else if !e.hasTerminal() {
				return "", usagef("type the new passphrase on a terminal, or set %s", newPassphraseVariable)
			}
			return e.askPassphrase(ctx, driveName, true)
		})
	}
	switch {
	case err != nil:
		return syncError(err)
	case opts.asJSON:
		return e.printJSON(result)
	case opts.recoveryKey:
		e.showRecoveryKey(result.Drive, result.RecoveryKey)
	default:
		e.printf("drive %s has a new passphrase", human.Escape(result.Drive))
	}
	return nil
}

// passphraseIn keeps spaces, but not the line ending of a file that the variable was read from.
func (e *env) passphraseIn(variable string) string {
	value, _ := e.lookup(variable)
	return strings.TrimRight(value, "\r\n")
}

// usePassphrases lets a folder get at the key of its drive.
func (e *env) usePassphrases(config *syncer.Config) {
	passphrase := e.passphraseIn(passphraseVariable)
	config.Passphrase, config.ShowRecoveryKey = passphrase, func(driveName, recoveryKey string) {
		e.warnIfShort(passphrase)
		e.showRecoveryKey(driveName, recoveryKey)
	}
	if e.hasTerminal() {
		config.AskPassphrase = e.askPassphrase
	}
}

func (e *env) warnIfShort(passphrase string) {
	const enough = 12
	if passphrase != "" && utf8.RuneCountInString(passphrase) < enough {
		e.warnf("that passphrase is short, and whoever has the server's database can guess without limit; five random words are far safer")
	}
}

// showRecoveryKey writes to stderr under --json, where the result has the key too.
func (e *env) showRecoveryKey(driveName, recoveryKey string) {
	show := e.printf
	if e.asJSON {
		show = e.notef
	}
	show("recovery key of drive %s: %s", human.Escape(driveName), recoveryKey)
	e.notef("It is shown only this once. Keep it somewhere safe, outside the folder: it opens the drive if the passphrase is forgotten.")
}

func (e *env) askPassphrase(ctx context.Context, driveName string, isNew bool) (string, error) {
	if !isNew {
		return e.readSecret(ctx, fmt.Sprintf("Passphrase or recovery key for drive %s: ", human.Escape(driveName)))
	}
	passphrase, err := e.readSecret(ctx, fmt.Sprintf("New passphrase for drive %s: ", human.Escape(driveName)))
	if err != nil || passphrase == "" {
		return "", err
	}
	e.warnIfShort(passphrase)
	again, err := e.readSecret(ctx, "The same again: ")
	if err == nil && again != passphrase {
		err = usagef("the two passphrases differ, so nothing was changed")
	}
	return passphrase, err
}

// readSecret reads a line from the terminal on stdin without showing it. After Ctrl-C the terminal echoes again.
func (e *env) readSecret(ctx context.Context, prompt string) (string, error) {
	in, _ := e.stdin.(*os.File)
	fd := int(in.Fd())
	before, err := term.GetState(fd)
	if err != nil {
		return "", err
	}
	_, _ = fmt.Fprint(e.stderr, prompt)
	defer e.notef("")
	var line []byte
	done := make(chan error, 1)
	go func() {
		var err error
		line, err = term.ReadPassword(fd)
		done <- err
	}()
	select {
	case err := <-done:
		return string(line), err
	case <-ctx.Done():
		_ = term.Restore(fd, before) // Nothing more could be done about it.
		return "", ctx.Err()
	}
}
