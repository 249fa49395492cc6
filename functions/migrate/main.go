// The migrate function brings the database's schema up to date. CloudFormation
// calls it as a custom resource before new code serves; any other event, such as
// {}, runs it by hand.
package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"time"

	"github.com/aws/aws-lambda-go/cfn"
	"github.com/aws/aws-lambda-go/lambda"

	"tidemark/functions/internal/lambdafn"
	"tidemark/migrations"
	"tidemark/shared/database"
	"tidemark/wiring/deployment"
)

type result struct {
	Applied []string `json:"applied"`
}

func main() {
	lambda.Start(func(ctx context.Context, event cfn.Event) (any, error) {
		if event.ResponseURL == "" {
			return migrate(ctx)
		}
		// An error here is a reply that did not arrive, and makes Lambda try again. It is logged, so it
		// must not name the signed URL.
		_, err := cfn.LambdaWrap(provide)(ctx, event)
		if failed, ok := errors.AsType[*url.Error](err); ok {
			err = fmt.Errorf("reply to CloudFormation: %w", failed.Err)
		}
		return nil, err
	})
}

// provide leaves the database alone when the resource is deleted.
func provide(ctx context.Context, event cfn.Event) (id string, data map[string]any, err error) {
	if event.RequestType == cfn.RequestDelete {
		return event.PhysicalResourceID, nil, nil
	}
	// CloudFormation learns the cause only if there is time left to tell it.
	deadline, _ := ctx.Deadline()
	ctx, cancel := context.WithDeadline(ctx, deadline.Add(-15*time.Second))
	defer cancel()
	if _, err = migrate(ctx); err != nil {
		slog.ErrorContext(ctx, "migration failed", "error", err)
		// CloudFormation refuses a reply over 4,096 bytes, and JSON can spend six on a character.
		err = fmt.Errorf("%.500w", err)
	}
	return event.LogicalResourceID, nil, err
}

func migrate(ctx context.Context) (result, error) {
	rt, err := lambdafn.AwaitRole(ctx, lambdafn.Connect)
	if err != nil {
		return result{}, err
	}
	defer func() { _ = rt.DB.Close() }()
	applied, err := database.Migrate(ctx, rt.DB, migrations.Files)
	done := result{Applied: []string{}}
	for _, m := range applied {
		rt.Logger.InfoContext(ctx, "migrated", "file", m.File)
		done.Applied = append(done.Applied, m.File)
	}
	if err != nil {
		return done, err
	}
	return done, deployment.SetUsesBucket(ctx, rt.DB, true)
}
