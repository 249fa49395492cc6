package historystore

import (
	"context"
	"errors"
	"fmt"
	"time"

	"tidemark/shared/api"
	"tidemark/shared/client"
	"tidemark/shared/history"
)

// serverTimeout lets bd report a silent server within two seconds.
const serverTimeout = 1800 * time.Millisecond

func navigateOnServer(ctx context.Context, config Config, act Action) error {
	ctx, cancel := context.WithTimeout(ctx, serverTimeout)
	defer cancel()
	c, err := config.Connect()
	if err != nil {
		return err
	}
	n, err := newNavigator(config.Settings, serverHistory{c})
	if err != nil {
		return err
	}
	err = act(ctx, n)
	if errors.Is(err, client.ErrUnreachable) || api.HasCode(err, api.CodeUnavailable) {
		return fmt.Errorf("%w; your changes of directory are kept, and will be sent later", err)
	}
	_ = n.Sweep(ctx) // what is left stays for the next command
	return err
}

// serverHistory is the history functions as a [shell.Store].
type serverHistory struct{ client *client.Client }

func (s serverHistory) Record(ctx context.Context, r history.RecordRequest) (history.Recorded, error) {
	return s.client.RecordHistory(ctx, r)
}

func (s serverHistory) Back(ctx context.Context, r history.BackRequest) (history.Position, error) {
	return s.client.GoBack(ctx, r)
}

func (s serverHistory) Cancel(ctx context.Context, r history.CancelRequest) (history.Position, error) {
	return s.client.CancelBack(ctx, r)
}

func (s serverHistory) List(ctx context.Context, r history.ListRequest) (history.Listing, error) {
	return s.client.ListHistory(ctx, r)
}

func (s serverHistory) Search(ctx context.Context, r history.SearchRequest) (history.Matches, error) {
	return s.client.SearchHistory(ctx, r)
}
