package client

import (
	"context"
	"net/url"

	"tidemark/shared/catalog"
	"tidemark/shared/runs"
)

// Expect says when the task runs of a name are due, in place of what was said before.
func (c *Client) Expect(ctx context.Context, r runs.ExpectRequest) (runs.Expectation, error) {
	return call[runs.Expectation](ctx, c, request{route: catalog.ExpectationPut, body: r})
}

// Expectations returns the expected jobs by name, and where each stands.
func (c *Client) Expectations(ctx context.Context) ([]runs.Expectation, error) {
	list, err := call[runs.ExpectationList](ctx, c, request{route: catalog.ExpectationList})
	return list.Expectations, err
}

// ForgetExpectation stops expecting a job. Its runs stay.
func (c *Client) ForgetExpectation(ctx context.Context, name string) error {
	_, err := c.send(ctx, request{route: catalog.ExpectationDelete, query: url.Values{"name": {name}}})
	return err
}
