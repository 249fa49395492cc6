// Package picker lets the user choose one of several lines: in fzf if that is
// installed, and otherwise from a numbered list.
package picker

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"slices"
	"strconv"
	"strings"
)

// listed is how many lines the numbered list shows.
const listed = 20

// ErrNothing means that the user left without choosing.
var ErrNothing = errors.New("nothing was picked")

// Pick returns the index of the chosen line. The lines come best first, and hold no
// control character. The question goes to screen; fzf reads the terminal, and the
// list reads in.
func Pick(ctx context.Context, lines []string, in io.Reader, screen io.Writer) (int, error) {
	if fzf, err := exec.LookPath("fzf"); err == nil {
		return pickInFzf(ctx, fzf, lines, screen)
	}
	return pickByNumber(lines, in, screen)
}

func pickInFzf(ctx context.Context, fzf string, lines []string, screen io.Writer) (int, error) {
	var input strings.Builder
	for i, line := range lines {
		fmt.Fprintf(&input, "%d\t%s\n", i, line)
	}
	// The user's FZF_DEFAULT_OPTS apply too, but for a preview, which would be given the hidden index, and for other line ends.
	cmd := exec.CommandContext(ctx, fzf, "--delimiter=\t", "--with-nth=2..", "--tiebreak=index", "--no-multi", "--no-preview",
		"--no-read0", "--no-print0", "--height=40%", "--reverse")
	cmd.Stdin, cmd.Stderr = strings.NewReader(input.String()), screen
	output, err := cmd.Output()
	// These are its codes for no match, and for Esc or Ctrl-C.
	if code := cmd.ProcessState.ExitCode(); code == 1 || code == 130 {
		return 0, ErrNothing
	} else if err != nil {
		return 0, fmt.Errorf("fzf: %w; it needs a terminal, and valid FZF_DEFAULT_OPTS", err)
	}
	// Options such as --print-query put other lines first.
	text := strings.TrimRight(string(output), "\n")
	number, _, _ := strings.Cut(text[strings.LastIndexByte(text, '\n')+1:], "\t")
	index, err := strconv.Atoi(number)
	if err != nil || index < 0 || index >= len(lines) {
		return 0, fmt.Errorf("fzf answered %.80q, which is none of the lines; check FZF_DEFAULT_OPTS", text)
	}
	return index, nil
}

func pickByNumber(lines []string, in io.Reader, screen io.Writer) (int, error) {
	shown := lines[:min(len(lines), listed)]
	var list strings.Builder
	if more := len(lines) - len(shown); more > 0 {
		fmt.Fprintf(&list, "%d more are not shown; add a word, or install fzf.\n", more)
	}
	for i, line := range slices.Backward(shown) {
		fmt.Fprintf(&list, "%2d  %s\n", i+1, line)
	}
	_, _ = io.WriteString(screen, list.String()+"Number: ")
	answer, _ := bufio.NewReader(in).ReadString('\n') // the end of the input is no answer
	if answer = strings.TrimSpace(answer); answer == "" {
		return 0, ErrNothing
	}
	number, err := strconv.Atoi(answer)
	if err != nil || number < 1 || number > len(shown) {
		return 0, fmt.Errorf("%.40q is not a number from 1 to %d", answer, len(shown))
	}
	return number - 1, nil
}
