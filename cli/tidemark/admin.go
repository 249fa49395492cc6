package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"tidemark/internal/settings"
	"tidemark/shared/api"
	"tidemark/shared/client"
	"tidemark/shared/database"
	"tidemark/wiring/backend"
)

// adminPlace is where the commands for tokens and owners act.
type adminPlace struct {
	// server is nil where they open the database themselves.
	server *client.Client
	// doubtedURL is a server that is set, and may not be the one that uses this database.
	doubtedURL string
}

// findAdminPlace prefers the database, which needs no token, if the settings name it or it has the login's token.
func (e *env) findAdminPlace(ctx context.Context) (adminPlace, error) {
	s, err := e.settings()
	if err != nil {
		return adminPlace{}, err
	}
	url, token := s.Get(settings.URL), s.Get(settings.Token)
	switch {
	case url == "" || s.Get("TIDEMARK_DB_URL") != "" || e.hasIssued(ctx, token):
		return adminPlace{}, nil
	case token == "":
		return adminPlace{doubtedURL: url}, nil
	}
	server, err := e.serverClient(client.Config{URL: url, Token: token})
	return adminPlace{server: server}, err
}

func (p adminPlace) warnOfDoubt(e *env) {
	if p.doubtedURL != "" {
		e.warnf("using this machine's database; if %s runs elsewhere, log in there with an admin token", p.doubtedURL)
	}
}

// explain adds the way out to a server's refusal of the login.
func (p adminPlace) explain(err error) error {
	if p.server == nil || err == nil {
		return err
	}
	if problem, ok := errors.AsType[*api.Problem](err); ok && problem.Code == api.CodeNotFound && strings.Contains(problem.Detail, "no such route") {
		err = errors.New("the server is too old to be managed from here; upgrade it")
	} else if !errors.Is(err, client.ErrUnreachable) && !api.HasCode(err, api.CodeUnauthorized) && !api.HasCode(err, api.CodeForbidden) {
		return err
	}
	return fmt.Errorf("%s: %w. On the server's own machine, put `TIDEMARK_URL=` before this command, which then needs no token", p.server.URL(), err)
}

// localDatabase opens this machine's database file as it is, or returns nil if there is none.
func (e *env) localDatabase() database.DB {
	config, err := e.backendConfig()
	if err != nil {
		return nil
	}
	path, err := config.FilePath()
	if _, statErr := os.Stat(path); err != nil || statErr != nil {
		return nil
	}
	db, err := backend.Connect(config)
	if err != nil {
		return nil
	}
	e.closeLater(db)
	return db
}

// hasIssued reports whether a token is from this machine's database file, even if it has been revoked since.
func (e *env) hasIssued(ctx context.Context, token string) bool {
	db := e.localDatabase()
	if db == nil {
		return false
	}
	issued, err := api.NewTokens(db, time.Now).HasIssued(ctx, token)
	return issued && err == nil
}
