// Package client is the Go client of Tidemark's HTTP API.
//
// Every write carries an Idempotency-Key, so the client repeats a request whose
// answer was lost without it being applied twice. A refusal comes back as an
// [*api.Problem]; test for one with [api.HasCode].
package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"tidemark/internal/backoff"
	"tidemark/shared/api"
)

// ErrUnreachable means that no usable answer came, even after retries. A write
// may still have been applied.
var ErrUnreachable = errors.New("cannot reach the server")

// Config says which server to call, and how.
type Config struct {
	// URL is the server's address, such as https://tidemark.example.com.
	URL   string
	Token string

	// Transport sends the requests, signed transfers included. Nil means one that
	// is tuned for them.
	Transport http.RoundTripper

	// Backoff returns the pause before retry number attempt, counted from 0, and
	// whether to retry at all. Nil means seven retries, with about ten seconds
	// of pauses, and none of a 503 once a call has lasted 45 seconds.
	Backoff func(attempt int) (time.Duration, bool)

	// DisableCompression sends and asks for plain bodies, which is quicker when
	// there is no network.
	DisableCompression bool
}

// Client calls one server. It is safe for concurrent use.
type Client struct {
	config Config
	base   *url.URL
	http   *http.Client
	// patience is how long a call goes on past answers of 503. Zero leaves that to the back-off.
	patience time.Duration
	// features is the value of the header that lists them.
	features string
	// device is the value of [drive.DeviceHeader], or empty.
	device string
}

// New checks the settings. It sends nothing.
func New(config Config) (*Client, error) {
	base, err := url.Parse(strings.TrimRight(strings.TrimSpace(config.URL), "/"))
	if err != nil || base.Host == "" || base.Scheme != "http" && base.Scheme != "https" || base.RawQuery != "" || base.User != nil {
		return nil, errors.New("the server's URL must look like https://HOST or http://HOST:PORT, with no query or password")
	}
	config.Token = strings.TrimSpace(config.Token)
	if strings.ContainsFunc(config.Token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return nil, errors.New("the token has a space or a stray character in it; paste only the word that starts with tm_")
	}
	var patience time.Duration
	if config.Backoff == nil {
		patience = 45 * time.Second
		config.Backoff = func(attempt int) (time.Duration, bool) {
			return backoff.Delay(attempt, 100*time.Millisecond, 5*time.Second), attempt < 7
		}
	}
	if config.Transport == nil {
		config.Transport = &http.Transport{
			Proxy:               http.ProxyFromEnvironment,
			DialContext:         (&net.Dialer{Timeout: 10 * time.Second}).DialContext,
			TLSHandshakeTimeout: 10 * time.Second,
			MaxIdleConnsPerHost: 64,
			IdleConnTimeout:     30 * time.Second,
			DisableCompression:  true,
			WriteBufferSize:     64 << 10,
			ReadBufferSize:      64 << 10,
		}
	}
	// Following a redirect would turn a POST into a GET, or hand a secret on.
	stay := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return &Client{config: config, base: base, patience: patience, http: &http.Client{Transport: config.Transport, CheckRedirect: stay}}, nil
}

// URL returns the server's address in its clean form.
func (c *Client) URL() string { return c.base.String() }

// Insecure reports whether the token travels unencrypted to another machine.
func (c *Client) Insecure() bool {
	host := c.base.Hostname()
	return c.base.Scheme == "http" && !strings.EqualFold(host, "localhost") && !net.ParseIP(host).IsLoopback()
}

type keyOverride struct{}

// WithIdempotencyKey makes the one write sent with the returned context use key
// instead of a random one, so that another process can safely repeat it. The
// server remembers a key for 7 days.
func WithIdempotencyKey(ctx context.Context, key string) context.Context {
	return context.WithValue(ctx, keyOverride{}, key)
}

// retry calls attempt until it succeeds, fails for good, or Backoff gives up.
func (c *Client) retry(ctx context.Context, attempt func() (again bool, err error)) error {
	for start, n := time.Now(), 0; ; n++ {
		again, err := attempt()
		// The server has itself tried for up to 20 s before each such answer.
		if err == nil || !again || c.patience > 0 && time.Since(start) > c.patience && api.HasCode(err, api.CodeUnavailable) {
			return err
		}
		pause, ok := c.config.Backoff(n)
		if !ok {
			return err
		}
		if stop := backoff.Sleep(ctx, pause); stop != nil {
			if errors.Is(err, stop) {
				return err
			}
			return fmt.Errorf("%w (%w)", err, stop)
		}
	}
}

// unreachable wraps a transport's error, without the URL that net/http puts in
// it: a signed one is a secret.
func unreachable(host string, err error) error {
	if e, ok := errors.AsType[*url.Error](err); ok {
		err = cmp.Or(e.Err, errors.New(e.Op))
	}
	return fmt.Errorf("%w at %s: %w", ErrUnreachable, host, err)
}

func isTransient(status int) bool {
	return status == http.StatusTooManyRequests || status == http.StatusRequestTimeout ||
		status >= http.StatusInternalServerError && status != http.StatusNotImplemented
}
