package lambdafn

import (
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestANewRoleIsWaitedFor(t *testing.T) {
	replies := []string{unknownKey, denied, kmsDenied, found}
	environ, calls := ssm(t, nil, replies...)
	_, err := AwaitRole(t.Context(), func(ctx context.Context) (*Runtime, error) {
		_, err := withSecrets(ctx, environ)
		return nil, err
	})
	if err != nil || int(calls.Load()) != len(replies) {
		t.Errorf("got %v after %d calls", err, calls.Load())
	}
}

// The clock in this test is synctest's, so nothing waits.
func TestTheWaitForARoleEndsInTime(t *testing.T) {
	for name, c := range map[string]struct {
		err                   error
		deadline, least, most time.Duration
	}{
		"denied":              {errDenied, time.Hour, longestRoleWait - 5*time.Second, longestRoleWait},
		"throttled":           {errNoAnswer, time.Hour, longestRoleWait - 5*time.Second, longestRoleWait},
		"denied, little time": {errDenied, time.Minute, 25 * time.Second, 30 * time.Second},
		"no such parameter":   {errors.New("there is no parameter"), time.Hour, 0, 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), c.deadline)
			defer cancel()
			start := time.Now()
			_, err := AwaitRole(ctx, func(context.Context) (*Runtime, error) { return nil, c.err })
			if waited := time.Since(start); err == nil || !strings.Contains(err.Error(), c.err.Error()) || waited < c.least || waited > c.most {
				t.Errorf("%s: got %v after %s", name, err, waited)
			}
		})
	}
}
