package main

import (
	"context"
	"errors"

	"tidemark/shared/cleanup"
)

func usePolicies(context.Context, *env, string, *cleanup.Request) error {
	return errors.New("this build has no retention policies")
}
