package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"tidemark/internal/settings"
	"tidemark/shared/api"
	"tidemark/shared/cleanup"
	"tidemark/shared/client"
	"tidemark/wiring/backend"
)

// check is one finding of the doctor.
type check struct {
	Name   string      `json:"name"`
	Status checkStatus `json:"status"`
	// Detail says what was found and, unless all is well, what to do.
	Detail string `json:"detail"`
}

type checkStatus string

const (
	checkOK      checkStatus = "ok"
	checkWarning checkStatus = "warning"
	checkFailed  checkStatus = "failed"
)

type doctorOptions struct {
	policies     string
	deep, asJSON bool
}

func newDoctorCommand(e *env) *cobra.Command {
	var options doctorOptions
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Check the server, token, schema, stores, policy file and shell hook",
		Long: `Check the server, token, schema, stores, policy file and shell hook.

With --deep, also take each of the server's functions through a real write, a
transfer up and down, and a cleanup dry run, and then remove what that made. It
needs an admin token to pass. Run it after deploying.`,
		Example:     "  tidemark doctor\n  tidemark doctor --deep",
		Args:        cobra.NoArgs,
		Annotations: map[string]string{noAutoCleanup: "yes"},
		RunE:        func(cmd *cobra.Command, _ []string) error { return runDoctor(cmd.Context(), e, options) },
	}
	cmd.Flags().StringVar(&options.policies, "policies", "", "check this policy `FILE`, in place of the one in TIDEMARK_POLICIES")
	cmd.Flags().BoolVar(&options.deep, "deep", false, "also write, transfer and remove through every function")
	addJSONFlag(cmd, &options.asJSON)
	return cmd
}

func runDoctor(ctx context.Context, e *env, options doctorOptions) error {
	var checks []check
	if s, err := e.settings(); err != nil {
		checks = []check{{"settings", checkFailed, err.Error()}}
	} else {
		checks = append(checks, checkSettings(s))
		checks = append(checks, checkBackend(ctx, e, s)...)
		checks = append(checks, checkPolicies(ctx, s, cmp.Or(options.policies, s.Get("TIDEMARK_POLICIES")))...)
		checks = append(checks, checkShell(ctx, e)...)
		if options.deep {
			checks = append(checks, checkDeep(ctx, e, s)...)
		}
	}
	var outcome error
	rows := make([][]string, len(checks))
	for i, c := range checks {
		rows[i] = []string{c.Name, string(c.Status), c.Detail}
		if c.Status == checkFailed {
			outcome = exitStatus(exitFailed)
		}
	}
	if options.asJSON {
		return errors.Join(e.printJSON(checks), outcome)
	}
	return errors.Join(e.printTable([]string{"CHECK", "STATUS", "DETAIL"}, rows), outcome)
}

func checkSettings(s *settings.Settings) check {
	if info, err := os.Stat(s.CredentialsPath()); err == nil && info.Mode().Perm()&0o077 != 0 && runtime.GOOS != "windows" {
		return check{"settings", checkWarning, "others can read your token; run: chmod 600 " + s.CredentialsPath()}
	}
	return check{"settings", checkOK, "local state is in " + s.DataDir}
}

// briefly is a back-off for commands whose job is to say whether a server answers.
func briefly(attempt int) (time.Duration, bool) { return 200 * time.Millisecond, attempt < 1 }

func checkBackend(ctx context.Context, e *env, s *settings.Settings) []check {
	ctx, cancel := context.WithTimeout(ctx, 15*time.Second)
	defer cancel()
	url := s.Get(settings.URL)
	first := check{"server", checkOK, url}
	var c *client.Client
	var err error
	if url == "" {
		first = check{"database", checkOK, "no server is set, so this process opens the stores"}
		c, err = e.client(ctx)
	} else {
		c, err = e.serverClient(client.Config{URL: url, Token: s.Get(settings.Token), Backoff: briefly})
	}
	var status api.Status
	if err == nil {
		status, err = c.Status(ctx)
	}
	switch {
	case api.HasCode(err, api.CodeUnauthorized):
		return []check{first, {"token", checkFailed, err.Error()}}
	case err != nil:
		return []check{{first.Name, checkFailed, err.Error()}}
	}

	checks := []check{first}
	if url != "" {
		checks = append(checks, check{"token", checkOK, fmt.Sprintf("owner %s, admin %t, server version %s", status.Owner, status.Admin, status.Version)})
	}
	schema := check{"schema", checkOK, fmt.Sprintf("version %d", status.SchemaVersion)}
	if status.PendingMigrations > 0 {
		schema = check{"schema", checkFailed, fmt.Sprintf("%d migrations are pending; run `tidemark migrate` on the server", status.PendingMigrations)}
	}
	store := check{"store", checkOK, "the object store answers"}
	if status.StoreError != "" {
		store = check{"store", checkFailed, status.StoreError}
	}
	if status.OwnersError != "" {
		checks = append(checks, check{"owners", checkFailed, status.OwnersError})
	}
	checks = append(checks, schema, store)
	// An older server cannot say.
	if list, _ := c.Drives(ctx); list.Damaged {
		checks = append(checks, check{"drives", checkFailed, "some files or versions are known to be damaged; `tidemark check` names them"})
	}
	if status.Admin {
		checks = append(checks, checkCleanup(ctx, c))
	}
	if e.opened != nil {
		if err := e.opened.CheckAlerts(ctx); err != nil {
			checks = append(checks, check{"alerts", checkWarning, err.Error()})
		}
	}
	return checks
}

func checkCleanup(ctx context.Context, c *client.Client) check {
	jobs, err := c.CleanupJobs(ctx)
	if err != nil {
		return check{"cleanup", checkFailed, err.Error()}
	}
	for _, job := range jobs {
		if job.State == cleanup.Failed {
			return check{"cleanup", checkWarning, "the last run failed, and `tidemark cleanup` tries again: " + job.LastError}
		}
	}
	return check{"cleanup", checkOK, "no job is failing"}
}

// checkPolicies gives a line to each mistake and each warning.
func checkPolicies(ctx context.Context, s *settings.Settings, path string) (checks []check) {
	if path == "" {
		return nil
	}
	var warnings []string
	file, err := loadPolicies(path)
	if err == nil {
		warnings, err = file.Examine(ctx, backend.PolicyConfig(s.Get))
	}
	if err != nil {
		for line := range strings.SplitSeq(err.Error(), "\n") {
			checks = append(checks, check{"policies", checkFailed, line})
		}
	}
	for _, warning := range warnings {
		checks = append(checks, check{"policies", checkWarning, warning})
	}
	if len(checks) == 0 {
		checks = append(checks, check{"policies", checkOK, path + " fits its database and buckets"})
	}
	return checks
}
