package main

import (
	"context"

	"tidemark/cli/internal/doctor"
	"tidemark/internal/settings"
	"tidemark/shared/client"
)

func checkDeep(ctx context.Context, e *env, s *settings.Settings) (checks []check) {
	var c *client.Client
	var err error
	if url := s.Get(settings.URL); url != "" {
		c, err = client.New(client.Config{URL: url, Token: s.Get(settings.Token), Backoff: doctor.Backoff})
	} else {
		c, err = e.client(ctx)
	}
	if err != nil {
		return []check{{"deep", checkFailed, "not run: " + err.Error()}}
	}
	for _, finding := range doctor.Run(ctx, c) {
		status := checkFailed
		if finding.OK {
			status = checkOK
		}
		checks = append(checks, check{"deep/" + finding.Name, status, finding.Detail})
	}
	return checks
}
