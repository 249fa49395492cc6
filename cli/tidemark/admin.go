package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"tidemark/cli/internal/served"
	"tidemark/internal/settings"
	"tidemark/shared/api"
	"tidemark/shared/client"
	"tidemark/shared/database"
	"tidemark/wiring/backend"
)

// adminPlace is where the commands for tokens, owners and backups act.
type adminPlace struct {
	// server is nil where they open the database themselves.
	server *client.Client
	// doubt is why it is not known whether that server uses this machine's database.
	doubt error
}

// findAdminPlace prefers the database, which needs no token, if the settings name it or the server uses it.
func (e *env) findAdminPlace(ctx context.Context) (adminPlace, error) {
	s, err := e.settings()
	if err != nil {
		return adminPlace{}, err
	}
	url, token, named := s.Get(settings.URL), s.Get(settings.Token), s.Get("TIDEMARK_DB_URL")
	if url == "" || named != "" && !strings.HasPrefix(named, "file:") {
		return adminPlace{}, nil
	}
	db := e.localDatabase()
	uses, doubt := served.From(ctx, db, client.Config{URL: url, Backoff: briefly})
	switch {
	case uses:
		return adminPlace{}, nil
	case named != "" && doubt == nil:
		e.warnf("using the database in TIDEMARK_DB_URL, which is not that of %s", url)
		return adminPlace{}, nil
	case doubt != nil && (named != "" || token == "" || hasIssued(ctx, db, token)):
		// The server may be this machine's, and stopped.
		e.warnf("using this machine's database, since %s could not be asked; if that server has another, this does not reach it", url)
		return adminPlace{}, nil
	case token == "":
		return adminPlace{}, fmt.Errorf("%s does not use this machine's database; log in there with an admin token, or run this on the server's machine", url)
	}
	server, err := e.serverClient(client.Config{URL: url, Token: token})
	return adminPlace{server: server, doubt: doubt}, err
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

// hasIssued reports whether a token is from a database, even if it has been revoked since. db may be nil.
func hasIssued(ctx context.Context, db database.DB, token string) bool {
	if db == nil {
		return false
	}
	issued, err := api.NewTokens(db, time.Now).HasIssued(ctx, token)
	return issued && err == nil
}
