package client

import (
	"context"

	"tidemark/shared/api"
	"tidemark/shared/catalog"
)

// RemoveTrialRows removes the history, plan and run that `tidemark doctor --deep` has made.
func (c *Client) RemoveTrialRows(ctx context.Context, r api.TrialRemoval) (api.TrialRemoved, error) {
	return call[api.TrialRemoved](ctx, c, request{route: catalog.DoctorRows, body: r})
}

// RemoveTrialObjects removes the drive and canvas that `tidemark doctor --deep` has made.
func (c *Client) RemoveTrialObjects(ctx context.Context, r api.TrialRemoval) (api.TrialRemoved, error) {
	return call[api.TrialRemoved](ctx, c, request{route: catalog.DoctorObjects, body: r})
}
