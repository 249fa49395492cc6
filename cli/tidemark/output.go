package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"tidemark/internal/human"
)

// printf writes one line of results. Text from users or servers must go through
// human.Escape first.
func (e *env) printf(format string, args ...any) {
	_, _ = fmt.Fprintf(e.stdout, format+"\n", args...)
}

// notef writes one line of progress or advice.
func (e *env) notef(format string, args ...any) {
	_, _ = fmt.Fprintf(e.stderr, format+"\n", args...)
}

// warnf writes one warning, escaped.
func (e *env) warnf(format string, args ...any) {
	e.notef("warning: %s", human.EscapeLines(fmt.Sprintf(format, args...)))
}

// confirm asks on the terminal. No answer is a no.
func (e *env) confirm(ctx context.Context, question string) bool {
	_, _ = fmt.Fprintf(e.stderr, "%s [y/N] ", question)
	answer := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(e.stdin).ReadString('\n')
		answer <- strings.ToLower(strings.TrimSpace(line))
	}()
	select {
	case line := <-answer:
		return line == "y" || line == "yes"
	case <-ctx.Done():
		e.notef("")
		return false
	}
}

func (e *env) printJSON(value any) error {
	return e.encodeJSON(value, "  ")
}

// encodeJSON puts the value on one line if indent is empty.
func (e *env) encodeJSON(value any, indent string) error {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", indent)
	if err := encoder.Encode(value); err != nil {
		return err
	}
	_, err := e.stdout.Write(human.EscapeJSON(text.Bytes()))
	return err
}

// printTable aligns rows under a header, and escapes every cell.
func (e *env) printTable(header []string, rows [][]string) error {
	w := tabwriter.NewWriter(e.stdout, 0, 0, 2, ' ', 0)
	for _, row := range append([][]string{header}, rows...) {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = human.Escape(cell)
		}
		if _, err := fmt.Fprintln(w, strings.Join(cells, "\t")); err != nil {
			return err
		}
	}
	return w.Flush()
}

func addJSONFlag(cmd *cobra.Command, target *bool) {
	cmd.Flags().BoolVar(target, "json", false, "print the result as JSON")
}

func timeOrDash(t *time.Time) string {
	if t == nil {
		return "-"
	}
	return human.Time(*t)
}
