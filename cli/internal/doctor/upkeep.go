package doctor

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
)

// The steps of the admin and cleanup functions.

// maxSkew allows for the time of a request, and is well within the 15 minutes at
// which S3 refuses a signature.
const maxSkew = 2 * time.Minute

// tryAdmin is a real write, which also takes away the rows of abandoned trials.
func (s *subject) tryAdmin(ctx context.Context) (string, error) {
	_, err := s.client.RemoveTrialRows(ctx, api.TrialRemoval{Name: s.name})
	return "wrote to the database", s.explain(catalog.DoctorRows, err)
}

func (s *subject) reportStore(context.Context) (string, error) {
	if s.status.StoreError != "" {
		return "", fmt.Errorf("in the admin function: %s", s.status.StoreError)
	}
	return "the admin function can list the store", nil
}

func (s *subject) tryCleanup(ctx context.Context) (string, error) {
	answer, err := s.client.RemoveTrialObjects(ctx, api.TrialRemoval{Name: s.name, TryStore: true})
	if err != nil {
		return "", s.explain(catalog.DoctorObjects, err)
	}
	s.serverAhead, s.storeAhead = time.Until(answer.ServerTime), answer.StoreTime.Sub(answer.ServerTime)
	return "wrote to the database, and wrote, read, listed and deleted an object", nil
}

func (s *subject) compareClocks(context.Context) (string, error) {
	switch {
	case s.storeAhead.Abs() > maxSkew:
		return "", fmt.Errorf("the object store's clock is %s the server's, so signed URLs may be refused; set the one that is off", offset(s.storeAhead))
	case s.serverAhead.Abs() > maxSkew:
		return "", fmt.Errorf("the server's clock is %s this machine's; set the one that is off", offset(s.serverAhead))
	}
	return "this machine, the server and the store agree on the time", nil
}

func offset(ahead time.Duration) string {
	if ahead < 0 {
		return ahead.Abs().Round(time.Minute).String() + " behind"
	}
	return ahead.Round(time.Minute).String() + " ahead of"
}

// tryDryRun needs an admin token.
func (s *subject) tryDryRun(ctx context.Context) (string, error) {
	if !s.status.Admin {
		return "", errors.New("not run: it needs an admin token, which `tidemark token create OWNER --admin` makes")
	}
	result, err := s.client.RunCleanup(ctx, cleanup.Request{DryRun: true})
	if err != nil {
		return "", s.explain(catalog.CleanupRun, err)
	}
	if len(result.Errors) > 0 {
		return "", fmt.Errorf("in the cleanup function: %s", strings.Join(result.Errors, "; "))
	}
	return fmt.Sprintf("forecast a cleanup of %d jobs, and deleted nothing", len(result.Jobs)), nil
}
