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
			parts = append(parts, fmt.Sprintf("%d %s", j.Counts[name], strings.ReplaceAll(name, "_", " ")))
		}
	}
	if len(parts) == 0 && j.State != Done {
		return "nothing deleted"
	}
	return cmp.Or(strings.Join(parts, ", "), nothingExpired)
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
