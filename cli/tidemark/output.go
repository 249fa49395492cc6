package main

import (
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

func (e *env) printJSON(value any) error {
	encoder := json.NewEncoder(e.stdout)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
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
