package cleanup

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
)

const nothingExpired = "nothing expired"

// Summary puts the job's counts in words, as in "3 sessions deleted". Bytes are
// left out.
func (j JobResult) Summary() string {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(j.Counts)) {
		if name != BytesReclaimed {
			parts = append(parts, inWords(j.Counts[name], name))
		}
	}
	if len(parts) == 0 && j.State != Done {
		return "nothing deleted"
	}
	return cmp.Or(strings.Join(parts, ", "), nothingExpired)
}

// inWords reads a counter's name as words, and for one makes its plural singular.
func inWords(n int64, counter string) string {
	words := strings.ReplaceAll(counter, "_", " ")
	if n == 1 {
		words = strings.NewReplacer("canvases ", "canvas ", "ies ", "y ", "s ", " ").Replace(words)
	}
	return fmt.Sprintf("%d %s", n, words)
}

// Summary puts the counts of the record's jobs in words.
func (r *Record) Summary() string {
	var parts []string
	for _, job := range r.Jobs {
		if summary := job.Summary(); summary != nothingExpired {
			parts = append(parts, job.Name+": "+summary)
		}
	}
	return cmp.Or(strings.Join(parts, "; "), nothingExpired)
}
