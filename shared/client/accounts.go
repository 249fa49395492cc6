package client

import (
	"cmp"
	"context"
	"net/url"
	"slices"

	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/owners"
)

// CreateToken makes a token. The calls in this file need an admin token.
func (c *Client) CreateToken(ctx context.Context, r api.TokenRequest) (api.NewToken, error) {
	return call[api.NewToken](ctx, c, request{route: catalog.TokenCreate, body: r})
}

// ListTokens returns every token, oldest first.
func (c *Client) ListTokens(ctx context.Context) ([]api.Token, error) {
	tokens := []api.Token{}
	for after := ""; ; {
		page, err := call[api.TokenPage](ctx, c, request{route: catalog.TokenList, query: url.Values{"after": {after}}})
		if err != nil {
			return nil, err
		}
		tokens, after = append(tokens, page.Tokens...), page.Next
		if after == "" {
			slices.SortStableFunc(tokens, func(a, b api.Token) int { return a.CreatedAt.Compare(b.CreatedAt) })
			return tokens, nil
		}
	}
}

// RevokeToken ends the token that has the given id or secret. A secret is not sent.
func (c *Client) RevokeToken(ctx context.Context, idOrSecret string) error {
	_, err := c.send(ctx, request{route: catalog.TokenRevoke, path: []string{api.IDOf(idOrSecret)}})
	return err
}

// ListOwners returns every owner, by name.
func (c *Client) ListOwners(ctx context.Context) ([]owners.Entry, error) {
	list := []owners.Entry{}
	for after := ""; ; {
		page, err := call[owners.Page](ctx, c, request{route: catalog.OwnerList, query: url.Values{"after": {after}}})
		if err != nil {
			return nil, err
		}
		list, after = append(list, page.Owners...), page.Next
		if after == "" {
			return list, nil
		}
	}
}

// RemoveOwner deletes an owner with all their data, in as many requests as that takes. progress may be nil, and is
// otherwise given each answer but the last.
func (c *Client) RemoveOwner(ctx context.Context, r owners.RemoveRequest, progress func(owners.Removal)) (owners.Removal, error) {
	var had *owners.Holdings
	for {
		result, err := call[owners.Removal](ctx, c, request{route: catalog.OwnerRemove, body: r})
		had = cmp.Or(result.Had, had)
		if err != nil || !result.More {
			result.Had = had
			return result, err
		}
		if progress != nil {
			progress(result)
		}
	}
}
