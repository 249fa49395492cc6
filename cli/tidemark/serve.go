package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"tidemark/cli/internal/certs"
	"tidemark/shared/api"
	"tidemark/wiring/backend"
)

type serveOptions struct {
	listen            string
	certFile, keyFile string
	welcome           bool
}

func newServeCommand(e *env) *cobra.Command {
	var opts serveOptions
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the API, the dashboard and the cleanup schedules",
		Long: `Run the whole backend in this process. It uses the embedded stores unless
TIDEMARK_DB_URL or TIDEMARK_BUCKET name others, and migrates the database first.
Before you open it to a network, give it a certificate or put a TLS proxy in front.
On SIGTERM it finishes the requests that it has begun.`,
		Example: `  tidemark token create local --admin
  tidemark serve
  tidemark serve --listen :8787 --tls-cert fullchain.pem --tls-key privkey.pem`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := errors.Join(refuseEmpty(cmd, "tls-cert"), refuseEmpty(cmd, "tls-key")); err != nil {
				return err
			}
			return runServe(cmd.Context(), e, opts)
		},
	}
	cmd.Flags().StringVar(&opts.listen, "listen", "127.0.0.1:8787", "the `ADDRESS` to listen on")
	cmd.Flags().StringVar(&opts.certFile, "tls-cert", "", "speak HTTPS, with the certificate chain in this PEM `FILE`; a renewed one is taken up")
	cmd.Flags().StringVar(&opts.keyFile, "tls-key", "", "the PEM `FILE` with the certificate's private key")
	cmd.MarkFlagsRequiredTogether("tls-cert", "tls-key")
	cmd.Flags().BoolVar(&opts.welcome, "welcome", false, "make an admin token, and print it with commands to try")
	return cmd
}

func runServe(ctx context.Context, e *env, opts serveOptions) error {
	config, err := e.backendConfig()
	if err != nil {
		return err
	}
	paceCollector(commandHeap)
	var level slog.Level
	if text := config.Getenv("TIDEMARK_LOG"); text != "" && level.UnmarshalText([]byte(text)) != nil {
		return errors.New("TIDEMARK_LOG has an unknown value; use debug, info, warn or error")
	}
	config.Upgrade, config.Logger = true, slog.New(slog.NewJSONHandler(e.stderr, &slog.HandlerOptions{Level: level}))
	config.Draining, config.RereadPolicies = ctx.Done(), true
	slog.SetDefault(config.Logger)
	secure, err := opts.tlsConfig(config.Logger)
	if err != nil {
		return err
	}
	b, err := backend.Open(ctx, config)
	if err != nil {
		return err
	}
	e.closeLater(b.DB)
	periods, err := e.storePeriods(ctx, b)
	if err != nil {
		return err
	}
	for _, p := range periods {
		if p.Warning != "" {
			config.Logger.Warn(p.Warning)
		}
	}

	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", opts.listen)
	if err != nil {
		return fmt.Errorf("%w; choose another address with --listen", err)
	}
	url := "http://" + listener.Addr().String()
	if secure != nil {
		url, listener = "https://"+listener.Addr().String(), tls.NewListener(listener, secure)
	}
	e.printf("Tidemark is listening on %s", url)
	if addr, ok := listener.Addr().(*net.TCPAddr); ok && !addr.IP.IsLoopback() && secure == nil {
		config.Logger.Warn("other machines can reach this server over plain HTTP; add --tls-cert and --tls-key, or put a TLS proxy in front")
	}
	if opts.welcome {
		token, err := b.Tokens.Create(ctx, api.Principal{Owner: localOwner, Admin: true})
		if err != nil {
			return err
		}
		self, _ := os.Executable()
		e.printf(welcome, url, token, self)
	}
	return serve(ctx, b, listener)
}

// tlsConfig returns nil for plain HTTP.
func (o serveOptions) tlsConfig(logger *slog.Logger) (*tls.Config, error) {
	if o.certFile == "" {
		return nil, nil
	}
	files, err := certs.Load(certs.Config{CertFile: o.certFile, KeyFile: o.keyFile, Logger: logger, Now: time.Now})
	if err != nil {
		return nil, err
	}
	// A hook that renews the certificate often sends this, to have it read again.
	signal.Ignore(syscall.SIGHUP)
	return files.TLS(), nil
}

const welcome = `
Open that address for the dashboard, or paste this into another terminal:

  export TIDEMARK_URL=%s TIDEMARK_TOKEN=%s
  curl -sS -H "Authorization: Bearer $TIDEMARK_TOKEN" $TIDEMARK_URL/v1/history/record -d '{"session":"demo","paths":["/a","/b","/c"]}'
  curl -sS -H "Authorization: Bearer $TIDEMARK_TOKEN" $TIDEMARK_URL/v1/history/back -d '{"session":"demo","steps":2}'
  %[3]q cleanup history
`

func serve(ctx context.Context, b *backend.Backend, listener net.Listener) error {
	server := &http.Server{
		Handler: b.Router, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: 64 << 10,
		// Long enough for one pack on a very slow link.
		ReadTimeout: 30 * time.Minute, WriteTimeout: 30 * time.Minute,
	}
	ctx, stop := context.WithCancel(ctx)
	var schedules sync.WaitGroup
	defer schedules.Wait()
	defer stop()
	schedules.Go(func() { b.RunSchedules(ctx) })

	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	slog.Info("draining")
	drain, cancel := context.WithTimeout(context.WithoutCancel(ctx), api.RequestTimeout+2*time.Second)
	defer cancel()
	if err := server.Shutdown(drain); err != nil {
		return fmt.Errorf("some requests did not finish: %w", err)
	}
	return nil
}
