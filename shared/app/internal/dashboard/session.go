package dashboard

import (
	"context"
	"crypto/rand"
	"net/http"
	"time"

	"tidemark/internal/secrethash"
	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/database"
)

// The cookie is a secret of its own and not the token: a browser sends a
// host's cookies to all of its ports, and a session can end by itself.
const (
	cookieName  = "tidemark_session"
	sessionTime = 12 * time.Hour
)

func sessionHash(r *http.Request) string {
	cookie, err := r.Cookie(cookieName)
	if err != nil {
		return ""
	}
	return secrethash.Sum(cookie.Value)
}

func setCookie(w http.ResponseWriter, r *http.Request, secret string, lifetime time.Duration) {
	http.SetCookie(w, &http.Cookie{
		Name: cookieName, Value: secret, Path: "/", MaxAge: int(lifetime.Seconds()), HttpOnly: true, SameSite: http.SameSiteStrictMode,
		Secure: r.TLS != nil || r.Header.Get("X-Forwarded-Proto") == "https",
	})
}

type viewerKey struct{}

// viewer returns the owner of the token that signed in.
func viewer(r *http.Request) string {
	owner, _ := r.Context().Value(viewerKey{}).(string)
	return owner
}

func (d *Dashboard) signedIn(next handler) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		if hash := sessionHash(r); hash != "" {
			rows, err := database.Query(r.Context(), d.config.DB, database.Stmt(`
				SELECT t.owner FROM dashboard_session AS s JOIN token AS t ON t.id = s.token_id
				WHERE s.hash = ? AND s.expires_at > ? AND t.admin AND t.revoked_at IS NULL`, hash, d.config.Now().UnixMilli()))
			if err != nil {
				return err
			} else if len(rows) > 0 {
				return next(w, r.WithContext(context.WithValue(r.Context(), viewerKey{}, rows[0].Text(0))))
			}
		}
		render(w, http.StatusUnauthorized, signInPage(""))
		return nil
	}
}

func (d *Dashboard) signIn(w http.ResponseWriter, r *http.Request) error {
	token := r.PostFormValue("token")
	principal, err := d.config.Tokens.Verify(r.Context(), token)
	switch {
	case api.HasCode(err, api.CodeUnauthorized):
		render(w, http.StatusUnauthorized, signInPage("That token is unknown or revoked."))
		return nil
	case err != nil:
		return err
	case !principal.Admin:
		render(w, http.StatusForbidden, signInPage("That token is valid, but it is not an admin token."))
		return nil
	}
	secret, now := rand.Text(), d.config.Now()
	_, err = database.Repeat(r.Context(), d.config.DB,
		database.Stmt("DELETE FROM dashboard_session WHERE expires_at <= ?", now.UnixMilli()),
		database.Stmt("INSERT OR IGNORE INTO dashboard_session VALUES (?, ?, ?)", secrethash.Sum(secret), api.TokenID(token), now.Add(sessionTime).UnixMilli()))
	if err != nil {
		return err
	}
	setCookie(w, r, secret, sessionTime)
	http.Redirect(w, r, catalog.Dashboard.Path, http.StatusSeeOther)
	return nil
}

func (d *Dashboard) signOut(w http.ResponseWriter, r *http.Request) error {
	if _, err := database.Repeat(r.Context(), d.config.DB, database.Stmt("DELETE FROM dashboard_session WHERE hash = ?", sessionHash(r))); err != nil {
		return err
	}
	setCookie(w, r, "", -time.Second)
	http.Redirect(w, r, catalog.Dashboard.Path, http.StatusSeeOther)
	return nil
}
