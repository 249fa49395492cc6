// Package tursoapi stands in for the calls of Turso's Platform API that make or delete a database, and find one or a group. Each
// database is a namespace of a real sqld, behind a loopback address of its own.
package tursoapi

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"testing"

	"tidemark/internal/testkit/servers"
)

// The organization, its group, and their dummy tokens.
const (
	Organization = "acme"
	Group        = "tidemark"
	APIToken     = "local-platform-token"
	GroupToken   = "local-group-token"
)

var validName = regexp.MustCompile(`^[a-z0-9-]{1,64}$`)

// Platform is a running stand-in.
type Platform struct {
	// Env has the settings of a deployment on it.
	Env []string

	t              testing.TB
	sqld, adminURL string

	mu    sync.Mutex
	hosts map[string]string
	// limited is how many creations are yet to be refused for their rate.
	limited int
}

// Start serves in front of a sqld with namespaces. The first creation is refused for its rate, and each new
// database answers its first request as one that does not exist.
func Start(t testing.TB, sqldURL, adminURL string) *Platform {
	p := &Platform{t: t, sqld: sqldURL, adminURL: adminURL, hosts: map[string]string{}, limited: 1}
	mux := http.NewServeMux()
	mux.HandleFunc("POST /v1/organizations/"+Organization+"/databases", p.create)
	mux.HandleFunc("GET /v1/organizations/"+Organization+"/databases/{name}", p.retrieve)
	mux.HandleFunc("DELETE /v1/organizations/"+Organization+"/databases/{name}", p.remove)
	mux.HandleFunc("GET /v1/organizations/"+Organization+"/groups/"+Group, func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprintf(w, `{"group":{"name":%q}}`, Group)
	})
	api := httptest.NewServer(requireToken(APIToken, mux))
	t.Cleanup(api.Close)
	p.Env = []string{
		"TIDEMARK_OWNER_DATABASES=turso", "TIDEMARK_DB_URL=http://" + p.host("default", true), "TIDEMARK_DB_TOKEN=" + GroupToken,
		"TIDEMARK_TURSO_API_URL=" + api.URL, "TIDEMARK_TURSO_API_TOKEN=" + APIToken, "TIDEMARK_TURSO_ORG=" + Organization, "TIDEMARK_TURSO_GROUP=" + Group,
	}
	return p
}

func refuse(w http.ResponseWriter, status int, message string) {
	w.WriteHeader(status)
	_, _ = fmt.Fprintf(w, `{"error":%q}`, message)
}

func requireToken(token string, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "Bearer "+token {
			refuse(w, http.StatusUnauthorized, "token is not valid")
			return
		}
		next.ServeHTTP(w, r)
	})
}

// host serves a namespace at a new address.
func (p *Platform) host(name string, ready bool) string {
	target, _ := url.Parse(p.sqld)
	proxy := &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) {
		r.SetURL(target)
		r.Out.Host = name + ".localhost"
	}}
	var first sync.Once
	server := httptest.NewServer(requireToken(GroupToken, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		known := true
		first.Do(func() { known = ready })
		if !known {
			refuse(w, http.StatusNotFound, "Host not found")
			return
		}
		proxy.ServeHTTP(w, r)
	})))
	p.t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

func (p *Platform) create(w http.ResponseWriter, r *http.Request) {
	var input struct {
		Name  string `json:"name"`
		Group string `json:"group"`
	}
	decoder := json.NewDecoder(r.Body)
	decoder.DisallowUnknownFields()
	p.mu.Lock()
	defer p.mu.Unlock()
	switch err := decoder.Decode(&input); {
	case err != nil || !validName.MatchString(input.Name):
		refuse(w, http.StatusBadRequest, "invalid request body")
	case input.Group != Group:
		refuse(w, http.StatusBadRequest, "group not found")
	case p.limited > 0:
		p.limited--
		refuse(w, http.StatusTooManyRequests, "too many requests")
	case p.hosts[input.Name] != "":
		refuse(w, http.StatusConflict, "database with name "+input.Name+" already exists")
	case p.callSqld(r, http.MethodPost, input.Name+"/create") != nil:
		refuse(w, http.StatusInternalServerError, "internal error")
	default:
		p.hosts[input.Name] = p.host(input.Name, false)
		p.describe(w, input.Name)
	}
}

func (p *Platform) callSqld(r *http.Request, method, path string) error {
	req, err := http.NewRequestWithContext(r.Context(), method, p.adminURL+"/v1/namespaces/"+path, strings.NewReader("{}"))
	if err != nil {
		return err
	}
	req.Header = http.Header{"Authorization": {"basic " + servers.SqldAdminKey}, "Content-Type": {"application/json"}}
	resp, err := http.DefaultTransport.RoundTrip(req)
	if err != nil {
		return err
	}
	return resp.Body.Close()
}

func (p *Platform) retrieve(w http.ResponseWriter, r *http.Request) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if name := r.PathValue("name"); p.hosts[name] != "" {
		p.describe(w, name)
	} else {
		refuse(w, http.StatusNotFound, "could not find database")
	}
}

func (p *Platform) remove(w http.ResponseWriter, r *http.Request) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch name := r.PathValue("name"); {
	case p.hosts[name] == "":
		refuse(w, http.StatusNotFound, "could not find database")
	case p.callSqld(r, http.MethodDelete, name) != nil:
		refuse(w, http.StatusInternalServerError, "internal error")
	default:
		delete(p.hosts, name)
		_, _ = fmt.Fprintf(w, `{"database":%q}`, name)
	}
}

func (p *Platform) describe(w http.ResponseWriter, name string) {
	_, _ = fmt.Fprintf(w, `{"database":{"DbId":"id-%s","Hostname":%q,"Name":"%[1]s"}}`, name, p.hosts[name])
}
