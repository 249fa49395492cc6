// Package tursoproxy makes a real sqld on loopback answer as Turso's cloud does
// by its "SQL over HTTP" protocol (serverless/PROTOCOL.md in tursodatabase/turso).
package tursoproxy

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync"
	"testing"
)

// Tokens that the proxy knows. Any other is malformed.
const (
	Token        = "dummy.current.token"
	ExpiredToken = "dummy.expired.token"
)

// Refusal is an answer other than 200.
type Refusal struct {
	Status int    `json:"-"`
	Error  string `json:"error"`
	Code   string `json:"code,omitempty"`
}

// LostStreams returns each answer that a baton can get when its stream is gone.
func LostStreams() []Refusal {
	return []Refusal{
		{http.StatusGone, "stream expired: idle for too long", "STREAM_EXPIRED"},
		{http.StatusGone, "stream lost: the server has restarted", "STREAM_LOST"},
		{http.StatusNotFound, "stream not found: 7", "STREAM_NOT_FOUND"},
		{http.StatusNotFound, "stream not found: 7", ""},
		{http.StatusBadRequest, "malformed baton", ""},
	}
}

// Config sets how a proxy behaves from the start.
type Config struct {
	// Sqld is the server's host:port.
	Sqld string
	// HTTP1 turns HTTP/2 off.
	HTTP1 bool
	// NoBatons closes each stream after its first answer.
	NoBatons bool
	// BaseURL sends the later requests of each stream elsewhere.
	BaseURL string
}

// Proxy serves TLS.
type Proxy struct {
	// URL is the address to give to Tidemark.
	URL string

	config   Config
	server   *httptest.Server
	listener *listener
	upstream *http.Client

	mu        sync.Mutex
	batons    map[string]bool
	lost      Refusal
	failNext  *Refusal
	stepError string
	hosts     []string
}

// Start serves a proxy until the test ends.
func Start(t testing.TB, config Config) *Proxy {
	p := &Proxy{config: config, batons: map[string]bool{}, upstream: &http.Client{Transport: &http.Transport{DisableCompression: true}}}
	p.server = httptest.NewUnstartedServer(p)
	p.listener = &listener{Listener: p.server.Listener}
	p.server.Listener, p.server.EnableHTTP2 = p.listener, !config.HTTP1
	p.server.StartTLS()
	t.Cleanup(func() {
		p.listener.closeAll()
		p.server.Close()
		p.upstream.CloseIdleConnections()
	})
	p.URL = p.server.URL
	return p
}

// TLS returns the settings of a client that trusts every proxy.
func (p *Proxy) TLS() *tls.Config {
	roots := x509.NewCertPool()
	roots.AddCert(p.server.Certificate())
	return &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}
}

// Silence makes every open connection drop what it gets. New ones work.
func (p *Proxy) Silence() { p.listener.silenceAll() }

// LoseStreams answers each baton that has been given out so far with a refusal.
func (p *Proxy) LoseStreams(answer Refusal) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.lost = answer
	for baton := range p.batons {
		p.batons[baton] = false
	}
}

// FailNext lets the next request run, and then answers it with a refusal.
func (p *Proxy) FailNext(answer Refusal) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.failNext = &answer
}

// RewordNextError replaces the message of the next statement that fails.
func (p *Proxy) RewordNextError(message string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.stepError = message
}

// Hosts returns the Host header of each request so far.
func (p *Proxy) Hosts() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return append([]string(nil), p.hosts...)
}

func (p *Proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var request pipeline
	if err := json.NewDecoder(r.Body).Decode(&request); err != nil {
		refuse(w, &Refusal{Status: http.StatusBadRequest, Error: err.Error()})
		return
	}
	if refusal := p.admit(r, request.Baton); refusal != nil {
		refuse(w, refusal)
		return
	}
	answer, refusal := p.forward(r, request)
	if refusal == nil {
		refusal = p.finish(&answer)
	}
	if refusal != nil {
		refuse(w, refusal)
		return
	}
	_ = json.NewEncoder(w).Encode(answer)
}

// pipeline is a request or its answer.
type pipeline struct {
	Baton    *string           `json:"baton"`
	BaseURL  string            `json:"base_url,omitempty"`
	Requests []json.RawMessage `json:"requests,omitempty"`
	Results  []json.RawMessage `json:"results,omitempty"`
}

func (p *Proxy) admit(r *http.Request, baton *string) *Refusal {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.hosts = append(p.hosts, r.Host)
	switch token := strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "); {
	case token == "", token == ExpiredToken:
		return &Refusal{Status: http.StatusUnauthorized, Error: "Unauthorized"}
	case token != Token:
		return &Refusal{Status: http.StatusBadRequest, Error: "JWT error: InvalidToken"}
	case r.URL.Path != "/v2/pipeline":
		return &Refusal{Status: http.StatusNotFound, Error: "not found"}
	case baton == nil:
		return nil
	}
	if alive, known := p.batons[*baton]; known && !alive {
		return new(p.lost)
	}
	return nil
}

func (p *Proxy) forward(r *http.Request, request pipeline) (answer pipeline, _ *Refusal) {
	asked := len(request.Requests)
	if p.config.NoBatons {
		request.Requests = append(request.Requests, json.RawMessage(`{"type":"close"}`))
	}
	body, _ := json.Marshal(request) // It has just been decoded.
	out, _ := http.NewRequestWithContext(r.Context(), http.MethodPost, "http://"+p.config.Sqld+r.URL.Path, bytes.NewReader(body))
	out.Host = r.Host
	resp, err := p.upstream.Do(out)
	if err != nil {
		return answer, &Refusal{Status: http.StatusBadGateway, Error: err.Error()}
	}
	defer func() { _ = resp.Body.Close() }()
	body, _ = io.ReadAll(resp.Body) // A short body fails to decode.
	if resp.StatusCode != http.StatusOK {
		return answer, &Refusal{Status: resp.StatusCode, Error: string(body)}
	}
	if err := json.Unmarshal(body, &answer); err != nil {
		return answer, &Refusal{Status: http.StatusBadGateway, Error: err.Error()}
	}
	answer.Results = answer.Results[:asked]
	return answer, nil
}

// sqldError matches the message of a failed statement. The protocol does not have sqld's prefix.
var sqldError = regexp.MustCompile(`"message":"SQLite error: ([^"]*)"`)

func (p *Proxy) finish(answer *pipeline) *Refusal {
	p.mu.Lock()
	defer p.mu.Unlock()
	if refusal := p.failNext; refusal != nil {
		p.failNext = nil
		return refusal
	}
	if answer.Baton != nil {
		p.batons[*answer.Baton], answer.BaseURL = true, p.config.BaseURL
	}
	for i, result := range answer.Results {
		if sqldError.Match(result) {
			answer.Results[i] = sqldError.ReplaceAll(result, []byte(`"message":"`+cmp.Or(p.stepError, "$1")+`"`))
			p.stepError = ""
		}
	}
	return nil
}

func refuse(w http.ResponseWriter, refusal *Refusal) {
	w.WriteHeader(refusal.Status)
	_ = json.NewEncoder(w).Encode(refusal)
}
