// Package objectutil deletes objects for callers that have no outbox.
package objectutil

import (
	"context"
	"fmt"

	"tidemark/shared/objects"
)

// Keys returns those of a page.
func Keys(page objects.Page) []string {
	keys := make([]string, len(page.Objects))
	for i, o := range page.Objects {
		keys[i] = o.Key
	}
	return keys
}

// Delete fails unless all the keys are gone.
func Delete(ctx context.Context, store objects.Store, keys []string) error {
	if len(keys) == 0 {
		return nil
	}
	kept, err := store.Delete(ctx, keys)
	if err == nil && len(kept) > 0 {
		err = fmt.Errorf("the store kept %s: %s", kept[0].Key, kept[0].Reason)
	}
	return err
}
