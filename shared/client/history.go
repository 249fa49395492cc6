package client

import (
	"context"
	"net/url"
	"strconv"
	"strings"

	"tidemark/shared/catalog"
	"tidemark/shared/history"
)

// RecordHistory adds directory changes to a session.
func (c *Client) RecordHistory(ctx context.Context, r history.RecordRequest) (history.Recorded, error) {
	return call[history.Recorded](ctx, c, request{route: catalog.HistoryRecord, body: r})
}

// GoBack moves a session's cursor back.
func (c *Client) GoBack(ctx context.Context, r history.BackRequest) (history.Position, error) {
	return call[history.Position](ctx, c, request{route: catalog.HistoryBack, body: r})
}

// CancelBack undoes a session's latest move back.
func (c *Client) CancelBack(ctx context.Context, r history.CancelRequest) (history.Position, error) {
	return call[history.Position](ctx, c, request{route: catalog.HistoryCancel, body: r})
}

// ListHistory returns a session's cursor and the entries behind it.
func (c *Client) ListHistory(ctx context.Context, r history.ListRequest) (history.Listing, error) {
	query := url.Values{"session": {r.Session}}
	if r.Limit != 0 {
		query.Set("limit", strconv.Itoa(r.Limit))
	}
	return call[history.Listing](ctx, c, request{route: catalog.HistoryList, query: query})
}

// SearchHistory finds directories among all of the owner's sessions, best first.
func (c *Client) SearchHistory(ctx context.Context, r history.SearchRequest) (history.Matches, error) {
	query := url.Values{}
	for _, word := range r.Words {
		// Searching treats all bytes that are not UTF-8 alike, and a URL holds none.
		query.Add("word", strings.ToValidUTF8(word, "\uFFFD"))
	}
	if r.Limit != 0 {
		query.Set("limit", strconv.Itoa(r.Limit))
	}
	return call[history.Matches](ctx, c, request{route: catalog.HistorySearch, query: query})
}

// ImportHistory adds directories to the search, and to no session.
func (c *Client) ImportHistory(ctx context.Context, r history.ImportRequest) (history.Count, error) {
	return call[history.Count](ctx, c, request{route: catalog.HistoryImport, body: r})
}

// ForgetHistory deletes a directory and all below it from the owner's history.
func (c *Client) ForgetHistory(ctx context.Context, dir history.Location) (history.Count, error) {
	return call[history.Count](ctx, c, request{route: catalog.HistoryForget, body: dir})
}
