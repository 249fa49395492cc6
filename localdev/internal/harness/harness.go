// Package harness runs the serverless deployment on this machine: sqld, an S3
// server, and every function's real binary under AWS's Lambda emulator, behind a
// gateway. Everything listens on loopback.
package harness

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"tidemark/internal/testkit/servers"
	"tidemark/localdev/internal/gateway"
	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/database"
	"tidemark/shared/database/libsql"
)

// Config sets up a [Harness].
type Config struct {
	// Dir holds the data, and each function's log under logs/.
	Dir string
	// Binaries is the folder that [Build] returned.
	Binaries string
	// Listen is the gateway's address. Empty means any free port.
	Listen string
	// Settings are further variables for every function, such as TIDEMARK_KEEP.
	Settings []string
	// Logger gets one line per request and per firing. Nil logs nothing.
	Logger *slog.Logger
}

// Harness is a running deployment.
type Harness struct {
	// URL is the gateway's.
	URL string
	// DB is the deployment's database, migrated by the migrate function.
	DB       database.DB
	Sqld, S3 *servers.Process
	// Roles has what each function may do, and has tried to.
	Roles map[catalog.Function]*Role

	config        Config
	parameterURLs map[catalog.Function]string
	storeURLs     map[catalog.Function]string
	pools         map[catalog.Function]*pool
	// stops undo the start, last first.
	stops []func()
}

// Start returns once the database is migrated and the gateway listens. The other
// functions start at their first invocation.
func Start(ctx context.Context, config Config) (*Harness, error) {
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	h := &Harness{
		Roles: map[catalog.Function]*Role{}, config: config,
		parameterURLs: map[catalog.Function]string{}, storeURLs: map[catalog.Function]string{}, pools: map[catalog.Function]*pool{},
	}
	if err := h.start(ctx); err != nil {
		h.Close()
		return nil, err
	}
	return h, nil
}

func (h *Harness) start(ctx context.Context) (err error) {
	if err := os.MkdirAll(filepath.Join(h.config.Dir, "logs"), 0o700); err != nil {
		return err
	}
	if err := h.startStores(ctx); err != nil {
		return err
	}
	for _, spec := range catalog.Functions() {
		role := newRole(spec.Objects)
		h.Roles[spec.Name] = role
		if h.parameterURLs[spec.Name], err = h.serve("", role.guardParameters(serveParameters)); err != nil {
			return err
		}
		if h.storeURLs[spec.Name], err = h.serve("", role.guardStore(h.S3.Addr)); err != nil {
			return err
		}
	}
	life, end := context.WithCancel(context.Background())
	for _, spec := range catalog.Functions() {
		h.pools[spec.Name] = newPool(life, h.Program(spec))
	}
	h.stops = append(h.stops, func() {
		end()
		var wg sync.WaitGroup
		for _, p := range h.pools {
			wg.Go(p.close)
		}
		wg.Wait()
	})
	if _, err := h.Invoke(ctx, catalog.FnMigrate, []byte("{}")); err != nil {
		return err
	}
	h.URL, err = h.serve(h.config.Listen, gateway.New(gateway.Config{
		Routes: catalog.Routes(), Invoke: h.Invoke, Timeout: gateway.Timeout, Logger: h.config.Logger,
	}))
	return err
}

func (h *Harness) startStores(ctx context.Context) (err error) {
	if h.Sqld, err = servers.StartSqld(ctx, h.config.Dir); err != nil {
		return err
	}
	h.stops = append(h.stops, h.Sqld.Kill)
	if h.S3, err = servers.StartS3(ctx, h.config.Dir); err != nil {
		return err
	}
	h.stops = append(h.stops, h.S3.Kill)
	if h.DB, err = libsql.Open(libsql.Config{URL: h.Sqld.URL()}); err != nil {
		return err
	}
	h.stops = append(h.stops, func() { _ = h.DB.Close() })
	return nil
}

func (h *Harness) serve(addr string, handler http.Handler) (url string, err error) {
	listener, err := net.Listen("tcp", cmp.Or(addr, "127.0.0.1:0"))
	if err != nil {
		return "", err
	}
	server := &http.Server{Handler: handler, ReadHeaderTimeout: time.Minute}
	go func() { _ = server.Serve(listener) }()
	h.stops = append(h.stops, func() { _ = server.Close() })
	return "http://" + listener.Addr().String(), nil
}

// Program returns how a function runs here. As when deployed, it gets only the
// settings and the access to objects that the catalog gives it.
func (h *Harness) Program(spec catalog.FunctionSpec) Program {
	env := []string{
		"AWS_REGION=us-east-1", "AWS_ACCESS_KEY_ID=local-role", "AWS_SECRET_ACCESS_KEY=local-role-secret", "AWS_SESSION_TOKEN=local-role-session",
		"AWS_EC2_METADATA_DISABLED=true", "AWS_ENDPOINT_URL_SSM=" + h.parameterURLs[spec.Name], "AWS_ENDPOINT_URL_S3=" + h.storeURLs[spec.Name],
		"TIDEMARK_STAGE=local", "TIDEMARK_DB_URL=" + h.Sqld.URL(), "TIDEMARK_DB_TOKEN_PARAMETER=/tidemark/local/db-token",
	}
	if spec.UsesBucket() {
		env = append(env, "TIDEMARK_BUCKET="+servers.Bucket,
			"TIDEMARK_S3_ACCESS_KEY_ID_PARAMETER=/tidemark/local/s3-access-key",
			"TIDEMARK_S3_SECRET_ACCESS_KEY_PARAMETER=/tidemark/local/s3-secret-key")
	}
	return Program{
		Spec: spec, Bootstrap: filepath.Join(h.config.Binaries, string(spec.Name)),
		Env: append(env, h.config.Settings...), Log: filepath.Join(h.config.Dir, "logs", string(spec.Name)+".log"),
	}
}

// Invoke calls a function directly, and returns its answer.
func (h *Harness) Invoke(ctx context.Context, function catalog.Function, event []byte) ([]byte, error) {
	answer, err := h.pools[function].invoke(ctx, event)
	if err != nil {
		return nil, fmt.Errorf("invoke %s: %w", function, err)
	}
	return answer, nil
}

// Token makes a bearer token.
func (h *Harness) Token(ctx context.Context, owner string, admin bool) (string, error) {
	return api.NewTokens(h.DB, time.Now).Create(ctx, api.Principal{Owner: owner, Admin: admin})
}

// Close ends every process, and waits until they have gone.
func (h *Harness) Close() {
	for _, stop := range slices.Backward(h.stops) {
		stop()
	}
	h.stops = nil
}
