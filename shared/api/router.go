package api

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"path"
	"runtime/debug"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"tidemark/shared/catalog"
)

// statusClientClosed is logged, as by nginx, for a request whose caller hung up.
// That is how a wait is called off, and is no failure of the server.
const statusClientClosed = 499

// RouterConfig sets up a [Router].
type RouterConfig struct {
	// Function limits the router to one function's routes. Empty means all.
	Function catalog.Function
	Tokens   *Tokens
	// Scope, if set, gives the context in which a route of one owner's data is served.
	Scope OwnerScope
	// Logger gets one line per request. Nil logs nothing.
	Logger *slog.Logger
}

// OwnerScope narrows a request to one owner.
type OwnerScope interface {
	For(ctx context.Context, owner string) context.Context
}

// Router serves routes of the catalog. It checks the token and the limits of
// each before its handler runs.
type Router struct {
	config RouterConfig
	mux    *http.ServeMux
	routes []catalog.Route
	// describe adds each typed route, served here or not, to an OpenAPI document.
	describe []func(huma.API)
}

// NewRouter returns a router with no routes.
func NewRouter(config RouterConfig) *Router {
	if config.Logger == nil {
		config.Logger = slog.New(slog.DiscardHandler)
	}
	r := &Router{config: config, mux: http.NewServeMux()}
	r.mux.HandleFunc("/", r.unmatched)
	return r
}

// Routes returns the routes that are served.
func (r *Router) Routes() []catalog.Route { return r.routes }

// HandleRaw serves a route whose answer is not JSON. The handler of a
// [catalog.Browser] route checks its own cookie.
func (r *Router) HandleRaw(route catalog.Route, handler http.HandlerFunc) {
	r.describe = append(r.describe, func(api huma.API) { describeRaw(api, route) })
	r.serve(route, handler)
}

// Mount serves a path outside the catalog, with no token, limit or deadline.
func (r *Router) Mount(path string, handler http.Handler) {
	r.mux.Handle(path, handler)
}

func (r *Router) serve(route catalog.Route, handler http.HandlerFunc) {
	if r.config.Function != "" && r.config.Function != route.Function {
		return
	}
	r.routes = append(r.routes, route)
	pattern := route.Method + " " + route.Path
	if route.Path == "/" {
		pattern += "{$}"
	}
	r.mux.HandleFunc(pattern, func(w http.ResponseWriter, req *http.Request) {
		ctx, cancel := context.WithTimeout(req.Context(), RequestTimeout)
		defer cancel()
		req = req.WithContext(ctx)
		if err := r.admit(req, route); err != nil {
			if HasCode(err, CodeUnauthorized) {
				w.Header().Set("WWW-Authenticate", "Bearer")
			}
			WriteError(w, req, err)
			return
		}
		if route.Access == catalog.Owner && r.config.Scope != nil {
			req = req.WithContext(r.config.Scope.For(ctx, Owner(ctx)))
		}
		if acceptsGzip(req) {
			zipped := &gzipWriter{ResponseWriter: w}
			defer zipped.finish()
			w = zipped
		}
		handler(w, req)
	})
}

func (r *Router) admit(req *http.Request, route catalog.Route) error {
	c := callOf(req.Context())
	if route.Access != catalog.Public && route.Access != catalog.Browser {
		if !c.inProcess {
			scheme, secret, _ := strings.Cut(req.Header.Get("Authorization"), " ")
			if !strings.EqualFold(scheme, "Bearer") {
				secret = ""
			}
			var err error
			if c.principal, err = r.config.Tokens.Verify(req.Context(), secret); err != nil {
				return err
			}
			c.secret = strings.TrimSpace(secret)
		}
		if route.Access != catalog.Owner && !c.principal.Admin {
			return Errorf(http.StatusForbidden, CodeForbidden, "this needs an admin token; `tidemark token create OWNER --admin` makes one")
		}
	}
	if err := checkURL(req); err != nil {
		return err
	}
	return prepareBody(req, route, c)
}

// ServeHTTP answers one request and logs it. The log names the route's pattern,
// never the URL or a header, which can hold a secret.
func (r *Router) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	start := time.Now()
	c := *callOf(req.Context())
	c.id = rand.Text()[:12]
	req = req.Clone(context.WithValue(req.Context(), callKey{}, &c))
	// A server URL pasted with a trailing slash doubles the path's first one.
	req.URL.Path, req.URL.RawPath = path.Clean("/"+req.URL.Path), ""
	w.Header().Set("X-Request-Id", c.id)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	recorded := &statusWriter{ResponseWriter: w}

	defer func() {
		if cause := recover(); cause != nil {
			WriteError(recorded, req, fmt.Errorf("panic: %v\n%s", cause, debug.Stack()))
		}
		if errors.Is(c.failure, context.Canceled) && req.Context().Err() != nil {
			recorded.status, c.failure = statusClientClosed, nil
		}
		level, attrs := slog.LevelInfo, []slog.Attr{
			slog.String("id", c.id), slog.String("route", req.Pattern), slog.Int("status", recorded.status),
			slog.String("owner", c.principal.Owner), slog.Int64("ms", time.Since(start).Milliseconds()),
		}
		if c.failure != nil {
			level, attrs = slog.LevelError, append(attrs, slog.String("error", c.failure.Error()))
		}
		r.config.Logger.LogAttrs(req.Context(), level, "request", attrs...)
	}()
	r.mux.ServeHTTP(recorded, req)
}

func (r *Router) unmatched(w http.ResponseWriter, req *http.Request) {
	var allowed []string
	for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete} {
		if _, pattern := r.mux.Handler(&http.Request{Method: method, URL: req.URL}); pattern != "/" {
			allowed = append(allowed, method)
		}
	}
	if len(allowed) == 0 {
		WriteError(w, req, NotFound("there is no such route; /openapi.json lists them"))
		return
	}
	w.Header().Set("Allow", strings.Join(allowed, ", "))
	WriteError(w, req, Errorf(http.StatusMethodNotAllowed, CodeMethodNotAllowed, "this route takes %s", strings.Join(allowed, " or ")))
}
