package cleanup

import (
	"slices"
	"time"
)

// Report is what a job did to someone else's database, or in a dry run would do.
type Report struct {
	Job    string     `json:"job"`
	Cutoff *time.Time `json:"cutoff" doc:"Rows from this time on stay. Null if age does not count."`
	Rule   string     `json:"rule" doc:"Which rows go, in words."`
	// Tables starts with the job's own.
	Tables []TableReport `json:"tables"`
	// ShrunkBytes and FreeBytes are zero in a dry run.
	ShrunkBytes int64 `json:"shrunk_bytes" doc:"How much an incremental vacuum gave back."`
	FreeBytes   int64 `json:"free_bytes" doc:"Unused space that is still in the database file."`
}

// TableReport is one table's part of a [Report].
type TableReport struct {
	Table  string      `json:"table"`
	Action TableAction `json:"action" enum:"deleted,blanked,unlinked"`
	Rows   int64       `json:"rows" doc:"How many rows. Those that are only unlinked are not counted."`
	Total  *int64      `json:"total" doc:"How many rows the table had. Null if they were not counted, as on a schedule."`
}

// TableAction is what happens to a table's rows.
type TableAction string

// The actions on a table.
const (
	Deleted TableAction = "deleted"
	Blanked TableAction = "blanked"
	// Unlinked rows stay, and lose their references to deleted ones.
	Unlinked TableAction = "unlinked"
)

// Report adds to the result.
func (p *Pass) Report(report Report) {
	report.Job = p.job.Name
	p.run.reports = append(p.run.reports, report)
}

// JoinReports adds the reports of a call to those of the calls that it continued.
func JoinReports(earlier, later []Report) []Report {
	for _, report := range later {
		i := slices.IndexFunc(earlier, func(r Report) bool { return r.Job == report.Job })
		if i < 0 {
			earlier = append(earlier, report)
			continue
		}
		for _, was := range earlier[i].Tables {
			for j := range report.Tables {
				if is := &report.Tables[j]; is.Table == was.Table && is.Action == was.Action {
					is.Rows, is.Total = is.Rows+was.Rows, was.Total
				}
			}
		}
		report.ShrunkBytes += earlier[i].ShrunkBytes
		earlier[i] = report
	}
	return earlier
}
