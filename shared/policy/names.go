package policy

import "slices"

// brokenJob stands in for the policies of a file that cannot be read.
const brokenJob = "policies"

// The names that Tidemark's own cleanup uses. A test compares them with the app's.
var (
	builtinJobs       = []string{"runs", "canvases", "drives", "history", "housekeeping", brokenJob}
	builtinRetentions = []string{
		"task-runs", "flow-runs", "step-runs", "export-lag", "canvases", "versions", "dead-packs",
		"sessions", "undo", "orphans", "idempotency-keys", "audit",
	}
)

// KeepName returns the name by which --keep sets a policy's period. That is the
// policy's own, unless a built-in period has it: then it is "policy.NAME", so
// that a setting meant for Tidemark's data never deletes anyone else's.
func KeepName(policy string) string {
	if slices.Contains(builtinRetentions, policy) {
		return "policy." + policy
	}
	return policy
}
